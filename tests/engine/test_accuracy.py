"""A quick seeded part of `make bench`."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest

from benchmarks.fits import fit
from examples.make_data import FOLDER, load_truth, write_data

REAL = Path(os.environ.get("ANA_REAL_DATA", "no such folder"))
GAMES = list(itertools.product(["vanilla", "wgan", "kl"], ["adam", "rmsprop", "lbfgs"]))


@pytest.mark.parametrize(("loss", "optimizer"), GAMES)
def test_cir_lands_on_the_exact_mle(loss, optimizer):
    seed = GAMES.index((loss, optimizer))
    choices = [f"loss={loss}", f"optimizer={optimizer}", f"seed={seed}", f"data.seed={seed}"]
    record = fit(["problem=cir", "checks=false", *choices]).record()
    assert record.status == "converged"
    assert max(abs(record.distance_from_mle(name)) for name in record.parameters) < 0.3


def test_poisson_finds_sigma_and_the_law():
    fitted = fit(["problem=poisson"])
    assert fitted.result.parameters["sigma"].estimate == pytest.approx(0.1, rel=0.01)
    assert fitted.w1() < 1.5 * fitted.floor()
    assert fitted.result.fit.adequate


@pytest.mark.parametrize("seed", range(4))
def test_poissons_start_is_no_wide_dip_far_outside_the_rod(seed):
    overrides = ["problem=poisson", f"seed={seed}", "solved.max_iterations=1", "checks=false"]
    assert fit(overrides).result.parameters["sigma"].estimate == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize("law", ["bimodal", "rare_mode", "narrow", "three_modes"])
def test_laws_reach_their_floor(law):
    fits = [
        fit(["problem=bimodal", f"law={law}", f"data.seed={s}", "checks=false"]) for s in (0, 1)
    ]
    assert sum(one.w1() for one in fits) < 1.3 * sum(one.floor() for one in fits)


def test_a_joint_law_is_hard_to_tell_from_the_truth():
    fitted = fit(["problem=poisson", "law=gaussian_2d", "checks=false"])
    assert fitted.joint_figures(2000)["c2st"] < 0.55


@pytest.mark.parametrize(
    "overrides",
    [
        "problem=heat data.size=200",
        "problem=poisson problem.options.sensors=[0.1,0.3,0.5,0.7,0.9] problem.values.noise=0.002 "
        "problem.scalars=[sigma,noise]",
    ],
)
def test_measured_fields_give_their_true_values(overrides):
    result = fit(overrides.split()).result
    assert len(result.truth) == 2
    for name, truth in result.truth.items():
        found = result.parameters[name]
        assert abs(found.estimate - truth) < 3 * found.stderr < 0.2 * truth


def fit_example(name, folder, size):
    columns = write_data(name, folder / "observed.csv", size)
    fitted = fit([f"data.path={folder / 'observed.csv'}"], FOLDER / name / "problem.yaml")
    assert fitted.result.status == "converged"
    return fitted.result, columns


@pytest.mark.parametrize(("name", "limit"), [("ckls", 0.3), ("merton", 0.5)])
def test_scalar_examples_land_on_their_mle(tmp_path, name, limit):
    result, columns = fit_example(name, tmp_path, 2000)
    for key, (estimate, stderr) in load_truth(name).maximum_likelihood(columns).items():
        assert abs(result.parameters[key].estimate - estimate) < limit * stderr, key


def test_the_population_example_finds_the_correlation(tmp_path):
    result, _ = fit_example("pharmacokinetics", tmp_path, 500)
    logs = np.log(list(result.samples.values()))
    assert np.corrcoef(logs)[0, 1] == pytest.approx(0.6, abs=0.1)
    assert logs.std(axis=1) == pytest.approx([0.3, 0.2], rel=0.15)


@pytest.mark.parametrize("name", ["two_moons", "inverse_kinematics", "slcp"])
def test_the_outside_examples_reproduce_their_data(tmp_path, name):
    assert fit_example(name, tmp_path, 1000)[0].fit.adequate


def fit_real(*overrides):
    if not REAL.is_dir():
        pytest.skip("ANA_REAL_DATA names no folder")
    return fit(["problem=cir", f"data.path={REAL / overrides[0]}", *overrides[1:]]).result


@pytest.mark.parametrize(
    ("file", "years", "exact"),
    [
        ("fred_FEDFUNDS_old.csv", (1963, 1998), [(0.21895, 0.105), (0.07206, 0.0139), 0.06665]),
        ("fred_DTB3_old.csv", (1990, 2006), [(0.12701, 0.079), (0.02840, 0.0114), 0.03419]),
    ],
)
def test_real_rates(file, years, exact):
    result = fit_real(file, f"data.start={years[0]}-01-01", f"data.end={years[1]}-12-31")
    kappa, tau, sigma = result.parameters.values()
    assert kappa.estimate == pytest.approx(exact[0][0], abs=exact[0][1])
    assert tau.estimate == pytest.approx(exact[1][0], abs=exact[1][1])
    assert sigma.estimate == pytest.approx(exact[2], rel=0.05)
    assert sigma.stderr > 2.3 * result.reference["sigma"].stderr
    assert not result.fit.adequate


def test_one_year_of_rates_does_not_identify_kappa():
    result = fit_real("treasury_daily_2023.csv", "data.column=10 Yr")
    assert result.parameters["kappa"].identified is False
    assert result.parameters["sigma"].identified
    assert any("kappa" in warning for warning in result.warnings)


def test_rounds_do_not_stop_half_way_along_a_curved_valley():
    window = "fred_DTB3_old.csv", "data.start=1954", "data.end=2007", "checks=false"
    tau = fit_real(*window, "seed=2").parameters["tau"]
    assert tau.estimate == pytest.approx(0.0548, abs=0.003)  # the exact MLE
