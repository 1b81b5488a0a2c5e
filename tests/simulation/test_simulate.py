"""What `birra simulate` writes."""

import numpy as np
import pytest
from support import make_granule, truth

import birra


def test_clouds_and_a_plume_are_in_the_truth(cli, tmp_path):
    assert cli("simulate", "--compact", "--frames", 12, "--clouds", 0.4, "--plume", 5).code == 0
    path = next(tmp_path.glob("simulated/truth*"))
    assert 0.1 < np.mean(truth(path, "cloud_cover") > 0) < 0.7
    assert np.ptp(truth(path).reshape(12, 8)[6]) == pytest.approx(5, abs=0.5)


def test_nothing_is_overwritten_unasked(cli):
    assert cli("simulate", "--compact", "--frames", 1).code == 0
    cli("simulate", "--compact", "--frames", 1).refused("--overwrite")


@pytest.mark.slow
def test_a_granule_of_real_lines_is_not_labelled_synthetic(real, real_spectroscopy, tmp_path):
    product = birra.retrieve(make_granule(tmp_path, real_spectroscopy, frames=1).l1b, **real)
    assert product.attrs["spectroscopy"] == "from files"
    assert product.attrs["title"] == "XCO2 retrieved from simulated OCO spectra"
