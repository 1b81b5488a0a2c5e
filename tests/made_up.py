"""Products and TCCON files with values that a test chooses."""

import json
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from birra.instruments.oco.ids import ids_from_unix

NOON_S = 1_590_408_000  # 2020-05-25T12:00:00Z
SIGMA = np.r_[1e-4, np.arange(1, 20) / 19]
WEIGHT = np.r_[0.5, np.ones(18), 0.5] / 19


class Fit(NamedTuple):
    """One frame. A place, altitude, land fraction or status may be a list, with a value for each sounding."""

    seconds: float  # after the start
    xco2: float = 410.0
    error: float = 1.0
    noise: float = 1.0
    soundings: int = 2
    latitude: object = 10.5
    longitude: object = 20.5
    land: object = 100.0
    bits: int = 0
    status: object = 0
    kernel: object = 1.0
    prior: object = 400.0
    surface_hpa: float = 1000.0
    altitude: object = 0.0


def made_up(path, *fits, start_s=NOON_S, methane=False, **attributes):
    index = np.repeat(np.arange(len(fits)), [fit.soundings for fit in fits])
    footprint = np.concatenate([np.arange(fit.soundings) for fit in fits])

    def of_fits(name, *shape):
        return np.array([np.broadcast_to(getattr(fit, name), shape) for fit in fits])

    def of_soundings(name):
        return np.concatenate([np.broadcast_to(getattr(fit, name), fit.soundings) for fit in fits])

    time, ones = start_s + of_soundings("seconds").astype(float), np.ones(len(index), "f4")
    variables = {
        "sounding_id": ids_from_unix(time, footprint),
        "sounding_time": time,
        "fit_index": index,
        "frame": index,
        "footprint": footprint + 1,
        "sounding_status": of_soundings("status"),
        "sounding_latitude": of_soundings("latitude").astype("f4"),
        "sounding_longitude": of_soundings("longitude").astype("f4"),
        "land_fraction": of_soundings("land").astype("f4"),
        "sounding_xco2": of_soundings("xco2") + 0.1 * footprint,
        "surface_pressure": of_soundings("surface_hpa"),
        "xco2": of_fits("xco2").astype(float),
        "xco2_uncertainty": of_fits("error").astype("f4"),
        "xco2_noise": of_fits("noise").astype("f4"),
        "xco2_qf_bitflag": of_fits("bits"),
        "xco2_quality_flag": (of_fits("bits") != 0).astype("i1"),
        "xco2_apriori": of_fits("prior", 20) @ WEIGHT,
        "co2_profile_apriori": of_fits("prior", 20),
        "xco2_averaging_kernel": of_fits("kernel", 20),
        "pressure_levels": of_fits("surface_hpa", 20) * SIGMA,
        "pressure_weight": np.tile(WEIGHT, (len(fits), 1)),
        "solar_zenith_angle": 60 * ones,
        "solar_azimuth_angle": np.where(footprint % 2, 350, 30).astype("f4"),
        "band": np.array(["weak_co2", "strong_co2"], "S16").view("S1").reshape(2, 16),
        "reflectivity": np.tile([[[0.3], [0.2]]], (len(index), 1, 1)),
        "surface_altitude": of_soundings("altitude").astype("f4"),
        **dict.fromkeys(("sensor_zenith_angle", "sensor_azimuth_angle"), 0 * ones),
        **dict.fromkeys(("snr", "band_chi2"), np.ones((len(index), 2))),
        "sounding_xco2_uncertainty": ones,
    }
    if methane:
        variables = {name.replace("co2", "ch4"): values for name, values in variables.items()}
        variables["proxy_apriori"] = np.full(len(fits), 400.0)
        attributes["configuration"] = json.dumps({"gas": "ch4"})
    with h5py.File(path, "w") as file:
        file.update(variables)
        file["xch4" if methane else "xco2"].attrs["units"] = "ppb" if methane else "ppm"
        usual = {"format_version": 2, "instrument": "OCO-2", "orbit": 7, "mode": "Glint", "inputs": "{}"}
        file.attrs.update(usual | {"configuration": json.dumps({"preset": "default"})} | attributes)
    return Path(path)


def made_up_station(path, time_s, xco2, latitude=40.0, longitude=10.0, altitude_km=0.1, **attributes):
    """As GGG2020 has it. The prior has 20 ppm more at the ground than aloft, so that the kernel matters."""
    ones = np.ones(len(time_s))
    pressure_atm = np.outer(ones, np.linspace(1.05, 0.001, 51))
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        file.update(time=time_s, lat=latitude * ones, long=longitude * ones, zobs=altitude_km * ones, xco2=xco2 * ones)
        file.update(prior_pressure=pressure_atm, prior_h2o=0 * pressure_atm, prior_co2=400 + 20 * pressure_atm**4)
        file["time"].attrs["units"] = "seconds since 1970-01-01 00:00:00"
        file.attrs.update(attributes)
    return Path(path)
