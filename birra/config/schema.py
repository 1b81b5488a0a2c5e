"""The configuration of a run and of a job: which files to read and write, besides the physics settings."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field

from birra.config.physics import PhysicsSettings
from birra.config.settings import Count, Number, Section, spelled_with
from birra.instruments.id_text import whole_number

# The name of the one field of `Config` that is not a key: birra fills it in, and products do not record it.
EXPLICIT_KEYS_FIELD = "explicit_keys"

# Words that may stand in place of a path. To name a file that is called so, write ./standard.
STANDARD = "standard"
AUTO = "auto"
BY_DATE = "date"
CLIMATOLOGY = "climatology"
SYNTHETIC_SPECTROSCOPY = "synthetic"
NONE = "none"

# Every key that takes paths, with the words that it accepts instead.
PATH_WORDS = {
    "met": (STANDARD, AUTO),
    "co2_prior": (CLIMATOLOGY, BY_DATE, AUTO),
    "abp": (AUTO, NONE),
    "idp": (AUTO,),
    "lite": (AUTO,),
    "ils": (),
    "lines": (SYNTHETIC_SPECTROSCOPY,),
    "solar": (SYNTHETIC_SPECTROSCOPY,),
    "calibration": (NONE,),
    "sounding_ids": (),
    "inputs": (),
    "output_dir": (),
    "report": (),
}

# The keys that name a granule's ancillary files. Each key is also the `FileKind.role` of such a file.
ANCILLARY_KEYS = ("met", "co2_prior", "abp", "idp", "lite", "ils")

_NUMBER_AND_UNIT = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(ppmv?)?\s*", re.IGNORECASE)
_NUMBER_WITH_DECIMAL_COMMA = re.compile(r"\d+,\d+")
# Round limits of a constant CO2 prior, wide enough for any real atmosphere and narrow enough to catch a wrong unit.
_LOWEST_PPM = 100.0
_HIGHEST_PPM = 2000.0


def is_co2_number(text: str) -> bool:
    """Tell whether a value of `co2_prior` is meant as a number, and not as a path."""
    return bool(_NUMBER_AND_UNIT.fullmatch(text) or _NUMBER_WITH_DECIMAL_COMMA.fullmatch(text))


def _parse_co2_prior(value: Any) -> Any:
    """Return a path or one of the key's words as it is, and a number in ppm."""
    if isinstance(value, Path | None):
        return value
    if is_co2_number(str(value)):
        return _parse_ppm(str(value))
    if value not in PATH_WORDS["co2_prior"]:
        raise ValueError("it must be a number of ppm, a file, auto, climatology or date")
    return value


def _parse_ppm(text: str) -> float:
    """Return the ppm of CO2 that a text states. A number without a unit may also be a mole fraction."""
    match = _NUMBER_AND_UNIT.fullmatch(text)
    if match is None:
        raise ValueError("it must be written with a decimal point")
    number = float(match[1])
    has_unit = bool(match[2])
    readings_ppm = [number] if has_unit else [number, number * 1e6]
    for ppm in readings_ppm:
        if _LOWEST_PPM <= ppm <= _HIGHEST_PPM:
            return round(ppm, 9)  # So that a mole fraction gives exactly the same number as its ppm.
    raise ValueError(f"it must be {_LOWEST_PPM:g} to {_HIGHEST_PPM:g} ppm, the same as a mole fraction, or a file")


def _parse_frames(value: Any) -> Any:
    """Return (start, stop) for the text A:B, a slice, a range or a pair. An open start is 0, and an open stop None."""
    if isinstance(value, slice | range) and value.step in (None, 1):
        value = (value.start, value.stop)
    elif isinstance(value, str):
        value = [part.strip() or None for part in value.split(":")]
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("it must be A:B, for frames A to B - 1 counted from 0")
    start, stop = value
    return start or 0, stop


def _check_frames_not_empty(frames: tuple[int, int | None]) -> tuple[int, int | None]:
    start, stop = frames
    if stop is not None and stop <= start:
        raise ValueError("B must be greater than A, as frame B is not included")
    return frames


def _as_sequence(value: Any) -> Any:
    """Return a sequence for no value, one value or several. Text is not split, as a path may have commas."""
    if value is None:
        return []
    return value if isinstance(value, list | tuple) else [value]


def _parse_sounding_ids(value: Any) -> Any:
    """Return a path as it is, and anything else as a tuple of ids."""
    if isinstance(value, Path):
        return value
    ids = []
    for item in _as_sequence(value):
        word = str(item).strip()
        # xarray's `where` makes floats of the ids that it keeps, and NaN of the rest.
        if word != "nan":
            ids.append(int(word) if re.fullmatch(r"\d{1,18}", word) else whole_number(word))
    if not ids or None in ids:
        raise ValueError("it must be a file, or a list of whole sounding ids")
    return tuple(ids)


# Text is not converted: `resolve` has already decided whether it is a path or one of the `PATH_WORDS`.
_File = Annotated[Path, Field(strict=True)]
_Co2Prior = Annotated[_File | float | Literal["climatology", "date", "auto"], BeforeValidator(_parse_co2_prior)]
_FrameIndex = Annotated[Count, Field(ge=0)]
_FrameRange = Annotated[
    tuple[_FrameIndex, _FrameIndex | None], BeforeValidator(_parse_frames), AfterValidator(_check_frames_not_empty)
]


class Config(PhysicsSettings):
    """The configuration of the run of one granule, as `resolve.resolve` makes it.

    An ancillary file may be given as a file, as a folder or a pattern to search, or as `auto` for the granule's folder.
    """

    # The name of the preset. Its values have already been merged into the other fields.
    preset: Annotated[Literal["default", "clear-sky", "paper"], spelled_with("-")] = "default"
    # The meteorology: an ancillary file, or `standard` for the US Standard Atmosphere.
    met: _File | Literal["standard", "auto"] = "auto"
    # The CO2 prior: an ancillary file, a constant in ppm, a profile by season and latitude, or the global trend.
    co2_prior: _Co2Prior = "auto"
    # Line lists or cross-section tables. If there are none, lines are downloaded.
    lines: Annotated[tuple[_File | Literal["synthetic"], ...], BeforeValidator(_as_sequence)] = ()
    # The solar line list or spectrum. If there is none, it is downloaded.
    solar: _File | Literal["synthetic"] | None = None
    # GOSAT's instrument line shapes. If there are none, they come from the granule or are downloaded.
    ils: Annotated[tuple[_File, ...], BeforeValidator(_as_sequence)] = ()
    # NASA's A-band cloud screen, or GOSAT's cloud file. With None, one that lies beside the granule may be used.
    abp: _File | Literal["auto", "none"] | None = None
    # NASA's band-ratio cloud screen (L2IDP).
    idp: _File | Literal["auto"] | None = None
    # NASA's Lite file, whose quality flag selects soundings.
    lite: _File | Literal["auto"] | None = None
    # A file of `birra calibrate`. `none` overrides one that the YAML file names.
    calibration: _File | Literal["none"] | None = None
    # The ids of the soundings to retrieve, or a text file that lists them. None selects all.
    sounding_ids: Annotated[_File | tuple[int, ...], BeforeValidator(_parse_sounding_ids)] | None = None
    # The first frame to retrieve, counted from 0, and the frame after the last. None is the end of the granule.
    frames: _FrameRange = (0, None)
    # The number of cores to use. None uses all.
    workers: Annotated[Count, Field(ge=1, le=1024)] | None = None
    # The size of the block of soundings that a worker fits at once, in frames. It changes no result.
    block_frames: Annotated[Count, Field(ge=1, le=1024)] = 128
    # Whether to replace an existing product.
    overwrite: bool = False

    # The keys that the options, the YAML file or the preset have set, such as "rayleigh" and "quality.co2_scale". The
    # defaults that depend on the granule (see `defaults`) apply only to the other keys. This is an ordinary field, so
    # every copy has it, and it has no default, so a configuration cannot be rebuilt without it.
    explicit_keys: frozenset[str]

    def ancillary_choices(self, key: str) -> tuple[Any, ...]:
        """Return the value of one of the `ANCILLARY_KEYS` as a tuple, since some of them take several files."""
        value = getattr(self, key)
        return value if isinstance(value, tuple) else (value,)

    def as_json(self) -> dict[str, Any]:
        """Return the keys of `Config` as a product records them.

        A path is cut to its name, because products are passed on to others. Their attribute `inputs` identifies the
        files.
        """
        keys = Config.model_fields.keys() - {EXPLICIT_KEYS_FIELD}
        path_keys = keys & PATH_WORDS.keys()
        values = self.model_dump(mode="json", include=keys - path_keys)
        return values | {key: _without_folders(getattr(self, key)) for key in sorted(path_keys)}


class JobConfig(Config):
    """The configuration of a batch job, in which the keys of `Config` apply to every granule."""

    # The granules, as files, folders or patterns.
    inputs: Annotated[tuple[Path, ...], BeforeValidator(_as_sequence), Field(min_length=1)]
    # The folder for the products.
    output_dir: Path
    # The template of a product's name within that folder.
    output_name: str = "{stem}_x{gas}.nc"
    # The file of the report. With None, it is named after the job's file and lies in `output_dir`.
    report: Path | None = None
    # The address of a Dask scheduler. With None, the job runs on this machine.
    scheduler: Annotated[str, Field(pattern=r"^(tcp|tls)://\S+:\d+/?$")] | None = None
    # The time without any Dask worker after which the remaining granules fail, in seconds.
    scheduler_wait: Annotated[Number, Field(ge=0)] = 60.0
    # The form of the log's lines.
    log_format: Annotated[Literal["text", "json"], spelled_with("_")] = "text"

    @classmethod
    def for_granules(cls, config: Config, granules: Sequence[Path], output_dir: Path) -> Self:
        """Make a job that retrieves each of these granules with `config`."""
        return cls.model_construct(**dict(config), inputs=tuple(granules), output_dir=output_dir)

    def for_one_granule(self, workers: int) -> Config:
        """Return the configuration for one task. It overwrites, as the job has decided which products to replace."""
        values = {name: getattr(self, name) for name in Config.model_fields}
        values.update(workers=workers, overwrite=True)
        return Config.model_construct(**values)

    def with_absolute_paths(self) -> Self:
        """Return a copy whose paths also hold for workers that have another working directory."""
        return self.model_copy(update={key: _absolute(getattr(self, key)) for key in PATH_WORDS})


def _without_folders(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_without_folders(item) for item in value]
    return value.name if isinstance(value, Path) else value


def _absolute(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(_absolute(item) for item in value)
    return value.absolute() if isinstance(value, Path) else value


def all_keys(model: type[Section]) -> list[tuple[str, ...]]:
    """List every key that a user may set, such as ("select", "surface"). A section comes before the keys in it."""
    keys: list[tuple[str, ...]] = []
    for name, field in model.model_fields.items():
        if name == EXPLICIT_KEYS_FIELD:
            continue
        keys.append((name,))
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            keys += [(name, *inner_key) for inner_key in all_keys(field.annotation)]
    return keys
