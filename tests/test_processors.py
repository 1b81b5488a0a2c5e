"""The compiled code on other processors, and its check against numpy."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from support import COMMAND, ROOT, read

import birra
from birra._support import cache, jit
from birra.atmosphere import layers
from birra.forward.tuned import kernels
from birra.retrieval import self_check, spectra, tuned_solver
from birra.spectroscopy import voigt

EXP = """
import numpy as np
from birra._support.jit import kernel
from birra._support.simd import exp, load, store

@kernel
def apply(x):
    for k in range(0, len(x), 8):
        store(x, k, exp(load(x, k)))

x = np.linspace(-50, 30, 80_000, dtype=np.float32)
y = x.copy()
apply(y)
print((np.abs(y / np.exp(x.astype(float)) - 1) / (1 + np.abs(x))).max())
"""
# With the feature that this machine needs to run the code. Only the last has fused multiply-add.
TARGETS = {"generic": "", "sandybridge": "avx", "haswell": "avx2"}


@pytest.fixture(params=TARGETS)
def target(request):
    """The environment in which numba compiles for another processor."""
    from llvmlite.binding import get_host_cpu_features

    needed = TARGETS[request.param]
    if needed and not get_host_cpu_features().get(needed):
        pytest.skip(f"this {platform.machine()} processor has no {needed}")
    return os.environ | {"NUMBA_CPU_NAME": request.param, "NUMBA_CPU_FEATURES": ""}


def test_the_vector_exponential(target):
    assert float(subprocess.check_output([sys.executable, "-c", EXP], env=target)) < 3e-7


@pytest.mark.slow
def test_karlsruhe_is_the_same_on_every_processor(target, real, reference_data, tmp_path):
    l1b = next((reference_data / "oco2" / "karlsruhe").glob("*L1bSc*"))
    files = "--lines", real["lines"][0], "--lines", real["lines"][1], "--solar", real["solar"]
    command = [*COMMAND, "retrieve", l1b, "-o", tmp_path / "x.nc", *files]
    ran = subprocess.run(command, env=target, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")  # A fall-back would warn.
    assert np.nanmax(read(tmp_path / "x.nc", "xco2")) == pytest.approx(399.03, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["generic", "haswell"], indirect=True)
def test_every_kernel_meets_the_reference_on_other_processors(target):
    tests = (
        ROOT / "tests" / name for name in ("test_tuned_path.py", "varpro/test_varpro_batched.py", "test_forward.py")
    )
    ran = subprocess.run([sys.executable, "-m", "pytest", "-q", *tests], env=target, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout


@pytest.fixture
def miscompile(clean, monkeypatch):
    """Make the machine code of a kernel scale one of its outputs, on a processor that has not been checked yet."""

    def spoil(module, name, output, factor):
        sound = getattr(module, name)

        def spoiled(*arguments):
            sound(*arguments)
            if not jit._interpreting.get():
                output(arguments)[...] *= factor

        monkeypatch.setattr(module, name, spoiled)

    monkeypatch.setattr(self_check, "machine_key", lambda: "untried")
    self_check._verdict.cache_clear()
    yield spoil
    self_check._verdict.cache_clear()
    for entry in cache.cache_dir().glob("compiled/*-untried"):
        entry.unlink()


@pytest.mark.parametrize(
    "fault",
    [
        (kernels, "expand", lambda arguments: arguments[-1][:, ::2], 1.01),
        (kernels, "respond", lambda arguments: arguments[-1][:1], 1.01),
        (tuned_solver, "_reduce_series", lambda arguments: arguments[-1].information, 1.02),
    ],
    ids=lambda fault: fault[1],
)
def test_a_wrong_vector_kernel_gives_way_to_the_reference_path(granule, miscompile, cli, fault):
    miscompile(*fault)
    ran = cli("retrieve", granule.l1b, "-o", "x.nc", "--frames", "0:1", "--footprints", "1")
    assert ran.code == 0
    assert "disagrees with numpy" in ran.err
    expected = birra.retrieve(granule.l1b, frames="0:1", footprints=1, engine="reference")
    assert read("x.nc", "xco2") == pytest.approx(expected.xco2.values, abs=1e-6)
    cli("simulate", "--frames", 1).refused("disagrees with numpy")


@pytest.mark.parametrize(
    "fault",
    [
        (voigt, "_add_wings", lambda arguments: arguments[0], 1.0001),
        (layers, "_layer_means", lambda arguments: arguments[-1][0], 1.01),
        (spectra, "_sums", lambda arguments: arguments[-1][1:], 1.02),
    ],
    ids=lambda fault: fault[1],
)
def test_a_wrong_kernel_that_both_paths_need_stops_the_run(granule, miscompile, cli, tmp_path, fault):
    miscompile(*fault)
    cli("retrieve", granule.l1b, "-o", "x.nc").refused("disagrees with numpy", "NUMBA_CPU_NAME=generic")
    assert not (tmp_path / "x.nc").exists()


def test_sound_code_is_checked_only_once(granule, miscompile, monkeypatch):
    checks, check = [], self_check._retrievals_agree
    monkeypatch.setattr(self_check, "_retrievals_agree", lambda engine: checks.append(engine) or check(engine))
    for _ in range(2):
        self_check._verdict.cache_clear()  # As in a new process.
        birra.retrieve(granule.l1b, frames="0:1")
    assert checks == ["tuned"]
