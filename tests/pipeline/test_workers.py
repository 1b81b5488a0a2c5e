"""The command's forked workers, on the shortest granule that gets them."""

import os
import signal
import subprocess
import sys

import h5py
import numpy as np
import psutil
import pytest
from support import COMMAND, make_granule, read, wait_for

import birra
from birra.pipeline.workers import FEWEST_FRAMES_TO_FORK

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")]


@pytest.fixture(scope="module")
def orbit(tmp_path_factory):
    files = make_granule(tmp_path_factory.mktemp("orbit"), frames=FEWEST_FRAMES_TO_FORK, cloud_stretches=0.5)
    birra.retrieve(files.l1b, frames="0:2", screening=False)  # Compiled here, not while a test waits for workers.
    return files


def start(l1b, folder, *flags):
    command = [*COMMAND, "retrieve", l1b, "-o", folder / "x.nc", "--workers", "2", *flags]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    process = subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler), **options
    )
    return process, wait_for(lambda: len(children := psutil.Process(process.pid).children()) == 2 and children)


def busy(l1b, folder):
    """A run that is slow enough to be caught with its product open."""
    process, workers = start(l1b, folder, "--set", "screening=false", "--mode", "sounding")
    wait_for(lambda: any(folder.iterdir()) and all(worker.cpu_times().user > 0.1 for worker in workers))
    return process, workers


def gone(workers):
    def ended(worker):
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return wait_for(lambda: all(map(ended, workers)))


def test_they_give_what_one_thread_does_and_report_their_time(orbit, tmp_path):
    process, _ = start(orbit.l1b, tmp_path, "--timings")
    out, err = process.communicate()
    assert (process.returncode, err) == (0, "")
    assert "stage forward model" in out
    expected = birra.retrieve(orbit.l1b, workers=1)
    assert expected.xco2.notnull().sum() > 300
    np.testing.assert_allclose(read(tmp_path / "x.nc", "xco2"), expected.xco2, atol=1e-3, rtol=0)
    np.testing.assert_array_equal(read(tmp_path / "x.nc", "sounding_status"), expected.sounding_status)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["ctrl-c", "term"])
def test_a_signal_to_the_group_leaves_nothing(orbit, tmp_path, number):
    process, workers = busy(orbit.l1b, tmp_path)
    os.killpg(process.pid, number)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert gone(workers)
    assert not any(tmp_path.iterdir())


def test_a_worker_that_dies_is_reported(orbit, tmp_path):
    process, workers = busy(orbit.l1b, tmp_path)
    workers[0].kill()
    err = process.communicate()[1]
    assert (process.returncode, err.count("\n")) == (2, 1)
    assert orbit.l1b.name in err
    assert "worker process died" in err
    assert not any(tmp_path.iterdir())


def test_workers_do_not_outlive_a_command_that_was_killed(orbit, tmp_path):
    process, workers = busy(orbit.l1b, tmp_path)
    process.kill()
    assert gone(workers)
    process.communicate()


def test_damage_that_a_worker_finds_is_refused_as_usual(orbit, tmp_path):
    (inputs := tmp_path / "in").mkdir()
    for path in orbit:
        (inputs / path.name).write_bytes(path.read_bytes())
    with h5py.File(orbit.l1b) as file:
        chunk = file["SoundingMeasurements/radiance_weak_co2"].id.get_chunk_info_by_coord((640, 0, 0))
    with (inputs / orbit.l1b.name).open("r+b") as file:
        file.seek(chunk.byte_offset)
        file.write(bytes(chunk.size))
    process, _ = start(inputs / orbit.l1b.name, tmp_path)
    err = process.communicate()[1]
    assert (process.returncode, err.count("\n")) == (2, 1)
    assert "damaged" in err
