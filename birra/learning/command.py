"""`birra calibrate`, from granules and references to a calibration and its picture.

Every granule is retrieved twice. The first pass learns the residual pattern and the means of the priors, which need no
truth. The second applies those, and its results against the references give the bias.
"""

import json
import logging
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from birra._support.arrays import joined, take
from birra._support.errors import user_error
from birra._support.files import check_output, encodable
from birra._support.version import __version__
from birra.analysis.plots import figures
from birra.calibration.bias import Surface
from birra.calibration.file import write_calibration
from birra.calibration.model import Calibration
from birra.config.schema import Config
from birra.learning.bias_regression import FEWEST_PAIRS_FOR_SLOPES, LearntBias, learn_bias
from birra.learning.findings import Findings
from birra.learning.first_pass import FirstPass, ResidualSums, total
from birra.learning.granules import CheckedGranule, check_granules, run_pass
from birra.learning.plot import plot_calibration
from birra.learning.references import Matching, ReferenceFile, find_references
from birra.learning.second_pass import Fits, Retrieved, SecondPass
from birra.observation.kinds import GRANULE_ROLE
from birra.observation.summary import counted
from birra.pipeline.calibration import MODEL_FILES
from birra.pipeline.inputs import identities
from birra.product.writer import check_product_name
from birra.spectroscopy.gases import CO2

_log = logging.getLogger(__name__)

# Each sample has five coefficients, so this is two spectra for each.
FEWEST_GOOD_FRAMES = 10


def calibrate(
    granules: Sequence[Path],
    reference_arguments: Sequence[Path],
    matching: Matching,
    config: Config,
    config_file: Path | None,
    output: Path,
    picture: Path,
) -> Findings:
    """Learn a calibration, and write it with its picture. Whatever can be refused is refused before any retrieval.

    Args:
        granules: The Level-1B files.
        reference_arguments: Files, folders or patterns; none to learn no bias.
        matching: How to pair fits with references.
        config: Still without the defaults that depend on the granule. Any `calibration` in it is ignored, so that one
            YAML file can serve both for learning a calibration and for applying it.
        config_file: The YAML file that it came from, which no output may replace.
        output: The calibration's file.
        picture: The picture's file.
    """
    # 1. Check the arguments, the references and the granules.
    if config.gas != CO2.name:
        raise user_error("--gas", f"only CO2 can be calibrated, not {config.gas.upper()}", "Leave it out")
    config = config.model_copy(update={"calibration": None})
    check_product_name(output)
    _check_outputs(output, picture, config.overwrite, [*granules, *reference_arguments])
    references, unfit_references = find_references(reference_arguments, matching.station)
    checked = check_granules(granules, config, references)
    if reference_arguments:
        _require_usable_references(references, checked.granules)
    input_paths = [path for granule in checked.granules for _, path in granule.input_files]
    input_paths += [reference.path for reference in references]
    _check_outputs(output, picture, config.overwrite, [*input_paths, config_file] if config_file else input_paths)

    # 2. The pattern and the means of the priors.
    sums, learnt_from = _first_pass(checked.granules, config)
    median_chi2 = float(np.median(sums.reduced_chi2))
    calibration = Calibration(checked.validity, sums.pattern(), sums.prior_means(), median_chi2, bias={})

    # 3. The bias.
    if not any(reference.has_profile for reference in references):
        matching = matching._replace(kernel=False)  # The second pass then need not compute kernels.
    retrieved = _second_pass(learnt_from, calibration, config, matching)
    good_fits = joined([result.good_fits for result in retrieved.values()])
    bias = _learn_each_surface(list(retrieved.values()), good_fits)
    if reference_arguments and not bias:
        _log.error("No good fit has a reference, so %s corrects no bias. Give references of clear scenes.", output)
    calibration = replace(calibration, bias={surface: learnt.model for surface, learnt in bias.items()})

    # 4. Write.
    findings = Findings(
        calibration=calibration,
        checked=checked,
        granules=[granule.path for granule in learnt_from],
        references=sorted({path for result in retrieved.values() for path in result.pairs_by_reference}),
        passed_over=[path for path in granules if path not in retrieved] + unfit_references,
        first_pass=sums,
        good_fits=good_fits,
        bias=bias,
    )
    write_calibration(output, calibration, _provenance(findings), config.overwrite)
    figures.save(plot_calibration(findings, output.name), picture, config.overwrite)
    return findings


def _check_outputs(output: Path, picture: Path, overwrite: bool, inputs: list[Path]) -> None:
    check_output(output, overwrite, inputs, create_folder=False)
    figures.check_figure_path(picture, overwrite, inputs)
    if picture.resolve() == output.resolve():
        raise user_error(picture, "this is also the name of the calibration", "Give --plot another")


def _require_usable_references(references: Sequence[ReferenceFile], granules: Sequence[CheckedGranule]) -> None:
    for reference in references:
        if reference.goes_by_frame and len(granules) > 1:
            cause = "it goes by frame, which every granule counts anew"
            raise user_error(reference.path, cause, "Give one granule, or add sounding_id")
    if not any(granule.references for granule in granules):
        subject = references[0].path if len(references) == 1 else "--reference"
        hint = "Give references of the same orbits; for a station, see --max-distance and --max-hours"
        raise user_error(subject, "it has no value at the time and place of any granule", hint)


def _first_pass(granules: Sequence[CheckedGranule], config: Config) -> tuple[ResidualSums, list[CheckedGranule]]:
    """Return the sums over all good fits, and the granules that could be retrieved. Refuse too few good frames."""
    sums = None
    finished = set()
    for path, sums_of_granule in run_pass("Learning the pattern", [FirstPass(item.path, config) for item in granules]):
        sums = total([sums, sums_of_granule])
        finished.add(path)
    if sums is None or sums.frames < FEWEST_GOOD_FRAMES:
        subject = granules[0].path if len(granules) == 1 else f"{len(granules):,} granules"
        good = counted(sums.frames if sums else 0, "frame has", "frames have")
        cause = f"{good} a good fit, and a calibration needs {FEWEST_GOOD_FRAMES}"
        raise user_error(subject, cause, "Give more granules or a wider selection; birra retrieve shows why fits fail")
    return sums, [granule for granule in granules if granule.path in finished]


def _second_pass(
    granules: Sequence[CheckedGranule], calibration: Calibration, config: Config, matching: Matching
) -> dict[Path, Retrieved]:
    """Retrieve with a calibration that has no bias yet. Return each granule's results, in the order of the granules."""
    with tempfile.TemporaryDirectory(prefix="birra-") as name:
        folder = Path(name)
        write_calibration(folder / "pattern.nc", calibration, {}, overwrite=False)
        config = config.model_copy(update={"calibration": folder / "pattern.nc"})
        tasks = [
            SecondPass(granule.path, config, references=granule.references, matching=matching, folder=folder)
            for granule in granules
        ]
        retrieved: dict[Path, Retrieved] = dict(run_pass("Retrieving with the pattern", tasks))
    if not any(len(result.good_fits.surface) for result in retrieved.values()):
        subject = granules[0].path if len(granules) == 1 else f"{len(granules):,} granules"
        raise user_error(subject, "no fit is good once the pattern is removed", "Give more granules of clear scenes")
    return {granule.path: retrieved[granule.path] for granule in granules if granule.path in retrieved}


def _learn_each_surface(retrieved: Sequence[Retrieved], good_fits: Fits) -> dict[Surface, LearntBias]:
    """Learn the bias of the surfaces that have pairs, and warn where there are few."""
    parts = [pairs for result in retrieved for pairs in result.pairs_by_reference.values()]
    if not parts:
        return {}
    pairs = joined(parts)
    bias = {}
    for surface in Surface:
        if not (pairs.surface == surface).any():
            continue
        learnt = learn_bias(take(pairs, pairs.surface == surface), good_fits.features[good_fits.surface == surface])
        if not learnt.has_slopes:
            message = "Too few references over %s: only the constant is fitted. Slopes need %d frames or overpasses."
            _log.warning(message, surface.name.lower(), FEWEST_PAIRS_FOR_SLOPES)
        bias[surface] = learnt
    return bias


def _provenance(findings: Findings) -> dict[str, Any]:
    """Return the global attributes that say what a calibration was learnt from."""
    checked = findings.checked
    files = [(GRANULE_ROLE, path) for path in findings.granules]
    files += [("reference", path) for path in findings.references]
    files += [(role, path) for role, path in checked.granules[0].input_files if role in MODEL_FILES]
    title = f"Calibration of XCO2 from {checked.validity.instrument}"
    attributes = {
        "title": f"{title} with SYNTHETIC spectroscopy" if checked.synthetic else title,
        "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by birra {__version__} calibrate",
        "birra_version": __version__,
        "configuration": json.dumps(checked.config.as_json()),
        "inputs": json.dumps(identities(files)),
        "summary": json.dumps(findings.describe()),
    }
    if findings.passed_over:
        attributes["passed_over"] = encodable("\n".join(path.name for path in findings.passed_over))
    return attributes
