"""A quick part of `make bench CASE=gauntlet`, on development seeds, and its judge."""

import numpy as np
import pytest
import statsmodels.api as sm
import torch
from scipy import stats

from ana_cli import fit
from benchmarks.gauntlet.catalogue import CASES
from benchmarks.gauntlet.trial import run_trial


def test_the_exact_mle_is_statsmodels():
    case = CASES["probit, mroz"]()
    values, errors = case.reference()
    model = sm.Probit(case.data, case.arguments["context"])
    plain, robust = model.fit(disp=0), model.fit(disp=0, cov_type="HC0")
    assert values == pytest.approx(plain.params, rel=1e-3)
    assert errors == pytest.approx(np.maximum(plain.bse, robust.bse), rel=1e-2)


@pytest.mark.parametrize(
    "name",
    [
        "logit, mroz",
        "logit, spector",
        "probit, birthwt",
        "Tobit, mroz",
        "multinomial logit, Womenlf",
        "least squares, Boston",
        "AR(2), LakeHuron",
        "logistic growth, USPop",
        "sine of unknown frequency",
        "GEV, portpirie",
        "mixture, faithful eruptions",
        "mixture of three, galaxies",
        "Merton",
    ],
)
def test_it_lands_on_the_exact_mle_and_has_its_errors(name):
    case = CASES[name]()
    values, errors = case.reference()
    trial = run_trial(case, seed=7)
    assert trial.distance(values, errors) < 0.5
    assert np.abs(np.log(trial.errors / errors)).max() < np.log(2)


@pytest.mark.parametrize("seed", [6, 12, 15, 7003])
def test_the_search_goes_on_while_an_unknown_has_no_effect(seed):
    case = CASES["logistic growth, USPop"]()
    assert run_trial(case, seed, checks=False).distance(*case.reference()) < 0.5


def test_a_rejected_answer_at_a_bound_is_called_a_possible_false_optimum():
    def simulate(w, theta):
        return theta["level"] + w[:, 0] + theta["lean"] * w[:, 0] ** 2

    leans_left = (z := np.random.default_rng(0).normal(size=300)) - 0.15 * z**2
    unknowns = {"scalars": ["level", "lean"], "bounds": {"lean": (0, 0.1)}}
    result = fit(simulate, leans_left, noise_dim=1, **unknowns)
    assert not result.fit.adequate
    assert "at its lower bound" in result.warnings[0]
    assert "false optimum. Try starts=5" in result.warnings[1]


def test_a_shape_that_is_undefined_at_zero_is_found_beside_an_outlier():
    case = CASES["GEV, portpirie"]()
    w = torch.tensor(np.random.default_rng(62).normal(size=(25, 1)))
    y = case.simulate(w, {"mu": 3.87, "sigma": 0.2, "xi": -0.05}).numpy()
    found = fit(case.simulate, y, **case.arguments, seed=62).parameters["xi"]
    assert found.estimate == pytest.approx(-stats.genextreme.fit(y)[0], abs=0.2 * found.stderr)


def test_roys_model_keeps_its_errors():
    assert np.isfinite(run_trial(CASES["Roy"](), seed=7).errors).all()


def test_rare_events_give_no_row_an_unbounded_weight():
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(1500), rng.normal(800, 500, 1500), rng.normal(3e4, 1e4, 1500)]
    y = x @ [-10, 0.005, 2e-5] + rng.logistic(size=1500) > 0

    def simulate(w, theta, x):
        return (theta["b"] * x).sum(1) + stats.logistic.ppf(stats.norm.cdf(w[:, 0])) > 0

    settings = {"shapes": {"b": 3}, "context": x, "backend": "numpy", "checks": False}
    found = fit(simulate, y, noise_dim=1, scalars=["b"], **settings).parameters.values()
    exact = sm.Logit(y, x).fit(disp=0)
    assert np.abs(([one.estimate for one in found] - exact.params) / exact.bse).max() < 0.5


def test_seeds_agree_on_a_spiky_series():
    rng, rates = np.random.default_rng(0), [0.05]
    for shock in rng.normal(size=1500):
        rates.append(rates[-1] + (0.05 - rates[-1]) / 500 + 0.003 * rates[-1] ** 0.5 * shock)
    rates = np.array(rates) * np.where(rng.random(1501) < 0.01, 1.8, 1)
    fits = [fit("cir", rates, dt=1 / 252, seed=seed, checks=not seed) for seed in range(3)]
    assert {one.status for one in fits} == {"converged"}
    for name, found in fits[0].parameters.items():
        assert np.std([one.parameters[name].estimate for one in fits], ddof=1) < 0.2 * found.stderr
