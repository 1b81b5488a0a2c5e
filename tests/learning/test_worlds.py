"""What a calibration achieves: in independently simulated worlds, in birra's own, and on GOSAT's soundings."""

from dataclasses import replace
from pathlib import Path

import acos
import numpy as np
import pytest
from calibrations import write_table
from support import frame_truth, make_granule, only_fit, read, rms, truth, with_noise

import birra

pytestmark = pytest.mark.slow

IDS = "SoundingGeometry/sounding_id"
# The priors of the independent frames are up to 6 % wrong, as no real one is.
OPTIONS = {"line_shape": "voigt", "quality": {"co2_scale": (0.95, 1.08)}}
FLAGS = ("--set", "line_shape=voigt", "--set", "quality.co2_scale=0.95,1.08")


@pytest.fixture
def judged(cli, reference_data, real):
    def judge(world, seed, references=30):
        """Learn on every other frame, and return the product of the rest with their truth and which are thin."""
        rng = np.random.default_rng(seed)
        source = reference_data / "oco2" / world
        folder = Path(f"{world}-{seed}-{references}")
        folder.mkdir(parents=True)
        l1b, _, _ = with_noise(source, folder, rng)
        xco2 = truth(source / "truth.csv")
        thin = truth(source / "truth.csv", "od_total") <= 0.3
        learnt = np.arange(len(xco2)) % 2 == seed % 2
        flags = [*acos.flags(real), *FLAGS, "--sounding-ids", ",".join(map(str, read(l1b, IDS)[learnt].ravel()))]
        if references:
            frames = rng.choice(np.flatnonzero(learnt & thin), references, replace=False)
            flags += ["--reference", write_table(folder / "a.csv", "frame", frames, rng.normal(xco2[frames], 0.4))]
        ran = cli("calibrate", l1b, "-o", folder / "cal.nc", *flags)
        assert ran.code == 0, ran.err
        product = birra.retrieve(l1b, calibration=folder / "cal.nc", **real, **OPTIONS).isel(fit=~learnt)
        good = product.xco2_quality_flag.values == 0
        return {
            "good": good[thin[~learnt]],
            "error": (product.xco2.values - xco2[~learnt])[good],
            "stated": product.xco2_uncertainty.values[good],
            "chi2": product.reduced_chi2.values[good],
        }

    def over_draws(world, references=30):
        draws = [judge(world, seed, references) for seed in range(4)]
        result = {name: np.concatenate([draw[name] for draw in draws]) for name in draws[0]}
        result["ratio"] = result["error"] / result["stated"]
        return result

    return over_draws


def test_with_30_references_the_imperfect_worlds_are_within_a_ppm_or_so(judged):
    worlds = [judged(f"imperfect/{number}") for number in (1, 3, 8)]
    assert 0.7 < rms(np.concatenate([world["error"] for world in worlds])) < 1.2
    for world in worlds:
        assert rms(world["error"]) < 1.5
        assert abs(world["error"].mean()) < 0.7
        assert 0.6 < rms(world["ratio"]) < 1.3
        assert 1 < np.median(world["chi2"]) < 1.2
        assert world["good"].mean() >= 0.75


def test_the_pattern_alone_leaves_an_honest_error(judged):
    ratios = [judged(f"imperfect/{number}", references=0)["ratio"] for number in (1, 3, 8)]
    assert 0.7 < rms(np.concatenate(ratios)) < 1.4


def test_a_calibration_does_no_harm_in_a_perfect_world(judged):
    world = judged("scattering")
    assert 0.5 < rms(world["error"]) < 0.95
    assert np.median(world["chi2"]) == pytest.approx(1, abs=0.03)


def test_in_a_simulated_world_a_plume_keeps_its_size_and_the_kernel_holds(cli):
    def with_excess(top, bottom):
        def alter(scene):
            sigma = scene.profiles.pressure_pa / scene.profiles.surface_pressure_pa[:, None]
            return replace(scene, co2_excess=3e-6 / (bottom - top) * ((sigma > top) & (sigma <= bottom)))

        return alter

    def simulated(name, seed, **options):
        return make_granule(Path(name), frames=60, seed=seed, orbit=seed, world=2, aerosol=0.05, **options)

    learnt = simulated("learnt", 1)
    assert cli("calibrate", learnt.l1b, "--reference", learnt.truth, "-o", "cal.nc").code == 0
    plain = simulated("plain", 2)
    before = birra.retrieve(plain.l1b)
    after = birra.retrieve(plain.l1b, calibration="cal.nc")
    good = after.xco2_quality_flag.values == 0
    assert 1.8 < before.reduced_chi2.median() < 6
    assert 1 < after.reduced_chi2.median() < 1.2
    assert rms((after.xco2 - frame_truth(plain))[good]) < min(1.1, rms((before.xco2 - frame_truth(plain))[good]))

    for top, bottom in ((0.85, 1.0), (0.2, 0.5)):
        changed = simulated(f"above {top}", 2, alter=with_excess(top, bottom))
        product = birra.retrieve(changed.l1b, calibration="cal.nc")
        both = good & (product.xco2_quality_flag.values == 0)
        seen = (product.xco2 - after.xco2).values[both].mean() / (frame_truth(changed) - frame_truth(plain))[
            both
        ].mean()
        level = np.arange(20)
        in_layer = np.clip(level - 19 * top + 0.5, 0, 1) * np.clip(19 * bottom - level + 0.5 + (bottom == 1), 0, 1)
        weight = after.pressure_weight.values[both] * in_layer
        predicted = (weight * after.xco2_averaging_kernel.values[both]).sum() / weight.sum()
        assert seen == pytest.approx(1, abs=0.1)
        assert seen == pytest.approx(predicted, abs=0.04)


def test_leave_one_out_on_the_seven_gosat_soundings(cli, gosat, monkeypatch):
    """Six soundings are fewer than the command accepts."""
    monkeypatch.setattr("birra.learning.command.FEWEST_GOOD_FRAMES", 6)
    granules = [gosat.l1b] * 5 + [gosat.folder / "unabridged" / gosat.l1b.name] * 2
    ids = np.array([*acos.IDS, 20090827005603, 20090925130238])
    tccon = np.array([391.8, 392.9, 392.8, 386.7, 389.0, 385.0, 384.2])
    paths = [gosat.l1b, two_more(gosat).l1b]
    before = []
    after = []
    for left_out, granule in enumerate(granules):
        others = np.arange(7) != left_out
        table = write_table(Path("tccon.csv"), "sounding_id", ids[others], tccon[others])
        flags = ["--sounding-ids", ",".join(map(str, ids[others])), "--reference", table, *acos.flags(gosat.co2)]
        ran = cli("calibrate", *paths, "-o", "cal.nc", "--overwrite", *flags)
        assert (ran.code, "only the constant" in ran.out) == (0, True), ran.err
        for products, calibration in ((before, "none"), (after, "cal.nc")):
            product = birra.retrieve(granule, sounding_ids=[ids[left_out]], calibration=calibration, **gosat.co2)
            products.append(only_fit(product))

    def column(products, name):
        return np.array([product[name] for product in products])

    error = column(after, "xco2") - tccon
    assert (column(after, "reduced_chi2") < column(before, "reduced_chi2")).all()
    assert 1.5 < rms(error) < 3.2
    assert 0.6 < rms(error / column(after, "xco2_uncertainty")) < 1.4


def two_more(gosat):
    """Lauder and Orleans, without the three soundings that the other granule has too."""
    unabridged = {name: gosat.folder / "unabridged" / getattr(gosat, name).name for name in ("l1b", "met", "cloud")}
    return replace(gosat, **unabridged).copied(Path("two"), rows=[0, 1])
