#!/usr/bin/env python3
"""Time `birra export`, `grid` and `compare` on many orbits, and measure their memory.

The orbits are copies of one product, each moved on in time and longitude as the next orbit would be. A month is 450,
and takes 6 GB of disk. Run this alone on the machine.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import h5py
import numpy as np
from benchmark import BIRRA, timed

from birra._support.cf_time import TIME_UNITS
from birra.instruments.oco.ids import ids_from_unix

ORBIT_S = 5933  # OCO-2's period: 233 orbits in 16 days
ORBIT_DEG = -24.7  # the shift of the track in longitude, as the Earth turns during one orbit
COMMANDS = (
    "export -o out.nc",
    "export -o out.csv",
    "export -o out.nc --average 10s",
    "grid -o out.nc",
    "grid -o out.nc --step 0.05",
    "grid -o out.nc --period day",
    "grid -o out.nc --period day --step 0.05",
    "grid -o out.nc --time {first_day},{first_day}",
    "compare -o out.png {network}",
)
SITES = 30
SPECTRUM_S = 120  # about the time between a station's spectra


def later_orbit(product: Path, path: Path, orbits: int) -> Path:
    """Copy a product to `path`, moved on by so many orbits, unless the copy exists. Return that path."""
    if not path.exists():
        with h5py.File(shutil.copyfile(product, path), "r+") as file:
            for prefix in ("", "sounding_"):
                file[f"{prefix}time"][...] += orbits * ORBIT_S
                longitude = file[f"{prefix}longitude"]
                longitude[...] = (longitude[()] + orbits * ORBIT_DEG + 180) % 360 - 180
            file["sounding_id"][...] = ids_from_unix(file["sounding_time"][()], file["footprint"][()] - 1)
            file.attrs["orbit"] = np.int32(1 + orbits)
    return path


def write_network(folder: Path, start_s: float, end_s: float) -> Path:
    """Write TCCON files of stations from 45 S to 70 N, which take spectra day and night. Return the folder."""
    folder.mkdir()
    time_s = np.arange(start_s, end_s, SPECTRUM_S)
    ones = np.ones(len(time_s))
    pressure_atm = np.outer(ones, np.linspace(1, 0.001, 51))
    priors = {"prior_pressure": pressure_atm, "prior_h2o": 0 * pressure_atm, "prior_co2": 400 + 10 * pressure_atm}
    for site, latitude_deg in enumerate(np.linspace(-45, 70, SITES)):
        with h5py.File(folder / f"site{site:02d}.nc", "w") as file:
            file.update(time=time_s, lat=latitude_deg * ones, long=(100 * site % 360 - 180) * ones, xco2=410 * ones)
            for name, values in priors.items():
                file.create_dataset(name, data=values, dtype="f4", compression="gzip")
            file["time"].attrs["units"] = TIME_UNITS
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("product", type=Path, help="a product of a whole orbit")
    parser.add_argument("--counts", type=int, nargs="+", default=[45, 450], help="numbers of orbits")
    parser.add_argument("--folder", type=Path, help="keep the copies here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        paths = [later_orbit(options.product, folder / f"{n:05d}.nc", n) for n in range(max(options.counts))]
        with h5py.File(options.product) as file:
            start_s = np.nanmin(file["sounding_time"])
        network = write_network(Path(scratch, "tccon"), start_s, start_s + len(paths) * ORBIT_S)
        first_day = np.datetime64(int(start_s), "s").astype("datetime64[D]")
        print(f"{'command':<48} orbits  seconds  peak MB  output MB")
        for command in COMMANDS:
            words = [word.format(first_day=first_day, network=network) for word in command.split()]
            name, flag, output_name, *flags = words
            output = Path(scratch, output_name)
            for count in options.counts:
                run = timed(*BIRRA, name, *paths[:count], flag, output, *flags, "--overwrite")
                size_mb = output.stat().st_size / 1e6
                print(f"{command:<48} {count:6d} {run.seconds:8.1f} {run.peak_mb:8.0f} {size_mb:10.1f}", flush=True)
                output.unlink()


if __name__ == "__main__":
    main()
