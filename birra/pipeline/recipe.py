"""All that the numbers depend on, files aside: the settings, and the keys that instruments and unknowns bring."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from birra._support.errors import refuse
from birra.forward.band import Band
from birra.forward.state import BandUnknowns, StateVector
from birra.forward.unknowns import OPTIONAL
from birra.instruments import registry
from birra.observation.channel import Channel
from birra.observation.instrument import Instrument, Window, windows_for
from birra.retrieval.settings import Count, Model, Number, Positive, Range, Selection, Settings, Several, spelled_with
from birra.spectroscopy.gases import CO2
from birra.spectroscopy.grid import DEFAULT_STEP
from birra.spectroscopy.sources import LineShape, Spectroscopy

_NO_LIGHT_PATH = {
    **dict.fromkeys(("fit_light_path", "fit_temperature", "fit_low_water"), False),
    **dict.fromkeys(("fit_ils_width", "fit_lorentz_width", "fit_zero_offset"), False),
}
# Spelled out, so that the named presets stay as they are when the defaults change.
_BEER_LAMBERT: dict[str, Any] = {
    "line_shape": "voigt",
    "rayleigh": False,
    "fit_baseline": False,
    **_NO_LIGHT_PATH,
    "surface_pressure_error_hpa": 0.0,
}
_NO_HAZE = {"co2_ratio": (0.96, 1.035), "h2o_ratio": (0.85, 1.15)}
# What a product of format 1 was made with, where it records nothing.
FORMAT_1 = {
    **_BEER_LAMBERT,
    "footprint_scatter_ppm": 0.0,
    "screening": _NO_HAZE | {"prescreen": False, "max_glint_angle": 180.0, "min_albedo": 0.0},
}
PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "clear-sky": {
        **_BEER_LAMBERT,
        "weighted": True,
        "fit_shift": True,
        "clip_sigma": 5.0,
        "footprint_scatter_ppm": 1.2,
        "screening": _NO_HAZE | {"enabled": True, "prescreen": False},
    },
    "paper": {
        **FORMAT_1,
        "weighted": False,
        "fit_shift": False,
        "clip_sigma": None,
        "screening": FORMAT_1["screening"] | {"enabled": False},
    },
}

MAX_DEGREE = 6
_FEWEST_SAMPLES = 32
# What some instrument has. `Recipe.for_instrument` checks samples, bands and the target against a granule's own.
_MOST_SAMPLES = max(window.detector_samples for window in registry.WINDOWS)
_ABSORBERS = tuple(dict.fromkeys(gas.name for window in registry.WINDOWS for gas in window.absorbers))


def _with_gas_named(gas: str, window: Any) -> Any:
    """A `cross_section_scale` that is a bare number is for the gas that the window is chosen for."""
    if isinstance(window, dict) and not isinstance(scale := window.get("cross_section_scale", {}), dict):
        return window | {"cross_section_scale": {gas: scale}}
    return window


def _per_gas(value: dict[Any, Any]) -> Any:
    scales = {str(gas).lower(): scale for gas, scale in value.items()}
    if unknown := scales.keys() - _ABSORBERS:
        raise ValueError(f"{unknown.pop()} is not one of the gases {', '.join(_ABSORBERS)}")
    return scales


def _in_band_order(chosen: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(band for band in registry.BAND_NAMES if band in chosen)


_Scales = Annotated[dict[str, Annotated[Number, Field(ge=0.1, le=10)]], BeforeValidator(_per_gas)]


class WindowSettings(Model):
    samples: Range[Annotated[Count, Field(ge=1, le=_MOST_SAMPLES)]] | None = None
    wavenumbers: Range[Positive] | None = None
    degree: Annotated[Count, Field(ge=0, le=MAX_DEGREE)] = 2
    cross_section_scale: _Scales = Field(default_factory=dict)
    ils_cut_um: Annotated[Number, Field(ge=2e-4, le=1e-2)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.samples and self.wavenumbers:
            raise ValueError("a window takes samples or wavenumbers, not both")
        if self.samples and self.samples[1] - self.samples[0] + 1 < _FEWEST_SAMPLES:
            raise ValueError(f"a window needs at least {_FEWEST_SAMPLES} samples")
        return self


class FootprintSelection(Selection):
    footprints: Several[Annotated[Count, Field(ge=1, le=registry.MOST_FOOTPRINTS)]] | None = None


if TYPE_CHECKING:  # mypy cannot follow types that are made from lists.
    BandName = str
    GasName = str
    Windows = Model

    class Switches(Model): ...
else:
    BandName = Annotated[Literal[registry.BAND_NAMES], spelled_with("_")]
    GasName = Annotated[Literal[tuple(registry.TARGETS)], spelled_with("_")]
    _sections = {
        window.name: (
            Annotated[WindowSettings, BeforeValidator(partial(_with_gas_named, window.absorbers[0].name))],
            Field(default_factory=WindowSettings.model_construct),
        )
        for window in registry.WINDOWS
    }
    Windows = create_model("Windows", __base__=Model, **_sections)
    Switches = create_model("Switches", __base__=Model, **{u.key: (bool, u.fitted_by_default) for u in OPTIONAL})


class Recipe(Switches, Settings):
    gas: GasName = CO2.name
    band: Annotated[Several[BandName], AfterValidator(_in_band_order)] | None = None
    windows: Windows = Field(default_factory=Windows.model_construct)
    line_shape: Annotated[LineShape, spelled_with("_")] = "mixing"
    grid_step: Annotated[Number, Field(gt=0, le=DEFAULT_STEP)] = DEFAULT_STEP
    select: FootprintSelection = Field(default_factory=FootprintSelection.model_construct)

    def _window(self, band: str) -> WindowSettings:
        settings: WindowSettings = getattr(self.windows, band)
        return settings

    def for_instrument(self, instrument: Instrument, granule: Path) -> Self:
        """With the defaults that depend on it and on the target, such as `band`. What it cannot do is refused."""
        own, target = {window.name: window for window in instrument.windows}, registry.TARGETS[self.gas]
        usual = tuple(window.name for window in windows_for(self.gas, instrument.windows))
        bands = self.band or usual
        for band in bands:
            if band not in own:
                raise refuse(granule, f"{instrument.name} has no band {band}", f"Choose among {', '.join(own)}")
            if (samples := self._window(band).samples) and samples[1] > own[band].detector_samples:
                cause = f"{instrument.name} has {own[band].detector_samples} samples in {band}, not {samples[1]}"
                raise refuse(granule, cause, f"Correct windows.{band}.samples")
        if not any(target in own[band].absorbers for band in bands):
            cause = f"no {'chosen ' * bool(self.band)}band of {instrument.name} measures {self.gas.upper()}"
            able = [each.name for each in registry.INSTRUMENTS if windows_for(self.gas, each.windows)]
            other = "band" if instrument.name in able else f"a granule of {' or '.join(able)}"
            raise refuse(granule, cause, f"Choose another gas or {other}")
        if target.proxy and not set(bands) <= set(usual):
            cause = f"{self.gas.upper()} is found by a ratio of {' and '.join(usual)}, which another band would upset"
            raise refuse(granule, cause, "Leave out --band")
        update: dict[str, Any] = {"band": usual if target.proxy else bands}
        if "prescreen" not in self.screening.model_fields_set:
            update["screening"] = self.screening.model_copy(update={"prescreen": instrument.prescreened})
        if target.proxy and "fit_light_path" not in self.model_fields_set:  # The proxy takes its place.
            update |= dict.fromkeys(_NO_LIGHT_PATH.keys() - self.model_fields_set, False)
        return self.model_copy(update=update)

    def windows_of(self, instrument: Instrument) -> list[Window]:
        """Those of `band`, as the user has changed them, with the target first among their absorbers."""
        windows = []
        for window in (window for window in instrument.windows if window.name in (self.band or ())):
            given = self._window(window.name)
            if given.samples or given.wavenumbers:
                window = replace(window, samples=given.samples, wavenumbers_cm1=given.wavenumbers)
            absorbers = tuple(sorted(window.absorbers, key=lambda gas: gas.name != self.gas))
            windows.append(replace(window, absorbers=absorbers, ils_cut_um=given.ils_cut_um or window.ils_cut_um))
        return windows

    def band_model(self, window: Window, channel: Channel, spectroscopy: Spectroscopy) -> Band:
        scales = self._window(window.name).cross_section_scale
        return Band(channel, spectroscopy, window.absorbers, self.grid_step, scales)

    def state_vector(self, windows: Sequence[Window]) -> StateVector:
        optional = [unknown for unknown in OPTIONAL if getattr(self, unknown.key)]
        bands = []
        for window in windows:
            # The proxy's scale is the partner's alone: its faint lines here would only bring in their errors.
            apart = window.name if window.partner and registry.TARGETS[self.gas].proxy else ""
            bands.append(BandUnknowns(window.absorbers, self._window(window.name).degree, optional, apart))
        return StateVector(registry.TARGETS[self.gas], bands)
