#!/usr/bin/env python3
"""Time the whole `birra retrieve` command on a simulated orbit, with a warm cache.

The usual orbit has aerosol, errors in what its files state, and three quarters cloud in stretches, most of it opaque.
The clear orbit has none of these. Both cross rough and flat terrain, every frame and every row of the ILS table
differs, and the files are compressed. The baseline is measured in the same run, between the repeats. Run this alone on
the machine.
"""

import argparse
import compileall
import os
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import birra
from birra.analysis.compare.by_sounding import compare

BIRRA = (sys.executable, "-m", "birra")
# The flags of `birra simulate` for the usual orbit.
USUAL_ORBIT = "--cloud-stretches 0.75 --aerosol 0.1 --pressure-error 1 --width-error 0.003 --spikes 0.02"
PRESETS_BY_ORBIT = {"usual": ["default"], "clear": ["default", "clear-sky", "paper"]}


class Run(NamedTuple):
    seconds: float  # of wall-clock time
    peak_mb: float  # of resident memory
    output: str  # what the command printed

    @property
    def stage_seconds(self) -> dict[str, float]:
        stages = re.findall(r"^stage (.+?) +([\d.]+) s$", self.output, re.MULTILINE)
        return {name: float(seconds) for name, seconds in stages}


def timed(*command: str | Path, one_core: bool = False) -> Run:
    """Run a command, and return its time, memory and output. If it fails, so does the script."""

    def pin_to_core() -> None:
        if one_core and hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=pin_to_core) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {shlex.join(map(str, command))}")
    units_per_mb = 1e6 if sys.platform == "darwin" else 1e3  # macOS counts bytes, and Linux kilobytes.
    return Run(time.perf_counter() - start, usage.ru_maxrss / units_per_mb, output)


class Case(NamedTuple):
    """One row of the table."""

    orbit: str
    preset: str
    workers: int


class Bench:
    """Simulates and retrieves granules in one folder, with the spectroscopy of the script's options."""

    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.options = options
        self.folder = folder
        self.product = folder / "xco2.nc"
        self.spectroscopy_flags = [word for path in options.lines for word in ("--lines", path)]
        if options.solar:
            self.spectroscopy_flags += ["--solar", options.solar]

    def granule(self, orbit: str, frames: int, clouds: float = 0.0) -> Path:
        """Return the L1B file of an orbit, which is simulated unless the folder already has it."""
        has_real_lines = bool(self.options.lines)
        if orbit == "usual":
            name = orbit
            # Measured spectra are retrieved with line mixing, which synthetic lines lack.
            scenario = [*USUAL_ORBIT.split(), "--line-shape", "mixing" if has_real_lines else "voigt"]
        else:
            name = f"{clouds:g}-clouds"
            scenario = ["--clouds", str(clouds)]
        folder = self.folder / f"{frames}-frames-{name}-{'real' if has_real_lines else 'synthetic'}"
        if not any(folder.glob("*L1bSc*")):
            print(f"Simulating {folder.name}", flush=True)
            flags = ["--frames", str(frames), *scenario, "--overwrite", *self.spectroscopy_flags]
            timed(*BIRRA, "simulate", "-o", folder, *flags)
        return next(folder.glob("*L1bSc*"))

    def retrieve(self, l1b: Path, *flags: str, workers: int = 1) -> Run:
        common_flags = ["-o", str(self.product), "--overwrite", "--timings", "--workers", str(workers)]
        return timed(*BIRRA, "retrieve", l1b, *common_flags, *self.spectroscopy_flags, *flags, one_core=workers == 1)

    def accuracy(self, l1b: Path) -> str:
        """Return two columns for the last product: its good fits as a fraction of the frames, and their RMS error."""
        try:
            errors_ppm = compare(self.product, next(l1b.parent.glob("truth*"))).difference
        except birra.BirraError as error:
            return f"  {error}"
        return f"{len(errors_ppm) / self.options.frames:7.1%} {statistics.fmean(errors_ppm**2) ** 0.5:8.3f}"

    def baseline_s(self) -> float:
        """Return the seconds a frame of the `--baseline` command, or else of the reference engine."""
        if self.options.baseline:
            printed = timed(*shlex.split(self.options.baseline), one_core=True).output
            return float(re.findall(r"\d*\.?\d+(?:e[-+]?\d+)?", printed)[-1])
        # It has a granule to itself, so that it is the same whichever orbits are timed.
        l1b = self.granule("clear", 5)
        flags = ("--preset", "paper", "--set", "engine=reference")
        self.retrieve(l1b, *flags, "--frames", "0:1")  # Warm the cache.
        one_frame = self.retrieve(l1b, *flags, "--frames", "0:1")
        five_frames = self.retrieve(l1b, *flags, "--frames", "0:5")
        return (five_frames.seconds - one_frame.seconds) / 4  # The difference takes the start-up out.


class Measurements(NamedTuple):
    median_runs: dict[Case, Run]
    accuracies: dict[Case, str]  # see `Bench.accuracy`
    baselines_s: list[float]  # seconds a frame, for each repeat


def measure(bench: Bench, granules: dict[str, Path]) -> Measurements:
    """Time every preset and number of workers on the granule of each orbit."""
    options = bench.options
    runs: dict[Case, list[Run]] = {}
    for orbit, l1b in granules.items():
        for preset in options.presets or PRESETS_BY_ORBIT[orbit]:
            bench.retrieve(l1b, "--preset", preset, "--frames", "0:256")  # Warm the cache.
            runs |= {Case(orbit, preset, workers): [] for workers in options.workers}

    baselines_s = []
    accuracies = {}
    for _ in range(options.repeats):
        baselines_s.append(bench.baseline_s())
        for case, repeats in runs.items():
            repeats.append(bench.retrieve(granules[case.orbit], "--preset", case.preset, workers=case.workers))
            accuracies[case] = bench.accuracy(granules[case.orbit])
    median_runs = {case: sorted(repeats)[(len(repeats) - 1) // 2] for case, repeats in runs.items()}
    return Measurements(median_runs, accuracies, baselines_s)


def print_table(measurements: Measurements, options: argparse.Namespace) -> None:
    """Print a row for each case. The speed-up is over the first number of workers."""
    median_runs, accuracies, baselines_s = measurements
    baseline_s = statistics.median(baselines_s)
    print(f"{options.frames:,} frames; medians of {options.repeats} runs")
    print(f"baseline: {baseline_s:.4f} s a frame ({min(baselines_s):.4f} to {max(baselines_s):.4f})\n")
    print("orbit  preset    workers  seconds  frames/s  x baseline  speed-up  peak MB    good  RMS ppm")
    for case, run in median_runs.items():
        frames_per_s = options.frames / run.seconds
        speed_up = median_runs[case._replace(workers=options.workers[0])].seconds / run.seconds
        speed = f"{run.seconds:8.2f} {frames_per_s:9.0f} {frames_per_s * baseline_s:11.1f} {speed_up:9.2f}"
        print(f"{case.orbit:6} {case.preset:9} {case.workers:7} {speed} {run.peak_mb:8.0f} {accuracies[case]}")


def print_stages(median_runs: dict[Case, Run], workers: int) -> None:
    """Print the time of each stage, for the cases with this many workers."""
    for case, run in median_runs.items():
        if case.workers == workers:
            listed = ", ".join(f"{name} {seconds:.2f}" for name, seconds in run.stage_seconds.items())
            print(f"\nstages of {case.preset} on the {case.orbit} orbit, in seconds: {listed}")


def print_start_up(bench: Bench, l1b: Path) -> None:
    one_frame_s = statistics.median(bench.retrieve(l1b, "--frames", "0:1").seconds for _ in range(3))
    help_s = statistics.median(timed(*BIRRA, "--help").seconds for _ in range(3))
    print(f"\none frame: {one_frame_s:.2f} s; --help: {help_s:.2f} s")


def print_calibration(bench: Bench, l1b: Path) -> None:
    """Print what learning a calibration and applying it cost, with the truth of every sounding as the reference."""
    calibration = bench.folder / "calibration.nc"
    flags = ["--reference", l1b.parent, "-o", calibration, "--overwrite", *bench.spectroscopy_flags]
    print("\nworkers  retrieval s  learning / retrieval  its peak MB  applying, of the time")
    for workers in bench.options.workers:
        rows = []
        for _ in range(bench.options.repeats):
            plain = bench.retrieve(l1b, workers=workers)
            learning = timed(*BIRRA, "calibrate", l1b, *flags, "--workers", str(workers), one_core=workers == 1)
            applying = bench.retrieve(l1b, "--calibration", str(calibration), workers=workers)
            stages = applying.stage_seconds
            applying_fraction = stages["calibration"] / sum(stages.values())
            rows.append((plain.seconds, learning.seconds / plain.seconds, learning.peak_mb, applying_fraction))
        seconds, ratio, peak_mb, fraction = map(statistics.median, zip(*rows, strict=True))
        print(f"{workers:7} {seconds:12.2f} {ratio:21.2f} {peak_mb:12.0f} {fraction:22.1%}")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=8000)
    parser.add_argument(
        "--orbits", nargs="+", choices=PRESETS_BY_ORBIT, help="usual by default, or clear with --clouds"
    )
    parser.add_argument("--clouds", type=float, help="scatter cloud over this fraction of the clear orbit's footprints")
    parser.add_argument("--presets", nargs="+", help="by default: default on the usual orbit, all three on the clear")
    parser.add_argument("--workers", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--calibration", action="store_true", help="time learning and applying one, and no more")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--baseline", metavar="COMMAND", help="prints seconds a frame; by default the reference")
    parser.add_argument("--lines", action="append", default=[], help="real lines; synthetic by default")
    parser.add_argument("--solar")
    parser.add_argument("--folder", type=Path, help="keep the simulated granules here, and reuse them")
    options = parser.parse_args()
    if not options.orbits:
        options.orbits = ["usual" if options.clouds is None else "clear"]
    if options.clouds is not None and "clear" not in options.orbits:
        parser.error("--clouds is for the clear orbit")
    return options


def main() -> None:
    options = parse_options()
    # As pip does on installing. A checkout under PYTHONDONTWRITEBYTECODE would be compiled again in every run.
    compileall.compile_dir(Path(birra.__file__).parent, quiet=2)
    with tempfile.TemporaryDirectory() as temporary:
        bench = Bench(options, options.folder or Path(temporary))
        granules = {orbit: bench.granule(orbit, options.frames, options.clouds or 0.0) for orbit in options.orbits}
        if options.calibration:
            for l1b in granules.values():
                bench.retrieve(l1b, "--frames", "0:256")  # Warm the cache.
                print_calibration(bench, l1b)
            return
        measurements = measure(bench, granules)
        print_table(measurements, options)
        print_stages(measurements.median_runs, options.workers[0])
        print_start_up(bench, granules[options.orbits[0]])


if __name__ == "__main__":
    main()
