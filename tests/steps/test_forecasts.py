"""Forecasts of Markov series and of subjects, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import ana_cli

GROUPS, ROWS = 12, 4


def test_a_markov_series_goes_on_from_its_last_value():
    def simulate(w, theta, previous):
        return previous[:, 0] + theta["trend"] + theta["s"] * w[:, 0]

    data = np.random.default_rng(0).normal(1, size=21).cumsum()
    arguments = {"scalars": ["trend", "s"], "bounds": {"s": (0, None)}, "noise_dim": 1}
    result = ana_cli.fit(simulate, data, context="previous", dt=1, **arguments, progress=False)
    trend, s = result.parameters.values()
    for uncertainty in (False, True):
        ends = result.forecast(30, repeats=8000, uncertainty=uncertainty).xs(29, level="row")
        variance = 30 * s.estimate**2 + uncertainty * (900 * trend.stderr**2 + 30 * s.stderr**2)
        assert ends["x"].mean() == pytest.approx(data[-1] + 30 * trend.estimate, abs=0.3)
        assert (ends["x"].var(), ends["time"][0]) == pytest.approx((variance, 50), rel=0.06)


def row(w, theta, context):
    return theta["gain"] * context[:, 0] + theta["s"] * w[:, 0]


def step(state, w, theta, context):
    return {"total": state["total"] + theta["gain"] * context[:, 0]}, row(w, theta, context)


@pytest.mark.parametrize("design", [{}, {"state": {"total": 0}}], ids=["rows", "steps"])
def test_a_subject_keeps_its_own_parameters_under_a_new_dose(design):
    rng = np.random.default_rng(1)
    doses = rng.uniform(1, 2, (GROUPS, ROWS))
    data = rng.normal(3, 1, (GROUPS, 1)) * doses + rng.normal(0, 0.5, doses.shape)
    result = ana_cli.fit(
        step if design else row,
        data.ravel(),
        context=doses.ravel(),
        group=np.arange(GROUPS).repeat(ROWS),
        noise_dim=1,
        distributions=["gain"],
        scalars=["s"],
        bounds={"s": (0, None)},
        progress=False,
        **design,
    )
    law, s = result.distributions["gain"], result.parameters["s"].estimate
    precision = 1 / law.std**2 + (doses**2).sum(axis=1) / s**2
    own = (law.mean / law.std**2 + (doses * data).sum(axis=1) / s**2) / precision
    found = result.forecast(context=[10.0], group=5, repeats=8000)["x"]
    assert found.mean() == pytest.approx(10 * own[5], abs=0.1)
    assert found.var() == pytest.approx(100 / precision[5] + s**2, rel=0.12)
    assert len(result.forecast(context=[1.0, 2.0], uncertainty=True)) == 2 * GROUPS
    exact = sum(
        stats.multivariate_normal.logpdf(
            y, law.mean * x, law.std**2 * np.outer(x, x) + s**2 * np.eye(ROWS)
        )
        for x, y in zip(doses, data, strict=True)
    )
    assert result.log_likelihood == pytest.approx(exact, abs=0.1)
    if design:
        totals = result.states()["total"].xs(ROWS, level="step").to_numpy()
        assert totals == pytest.approx(own * doses.sum(axis=1), abs=0.1)
    else:
        (places, means) = result._diagnostics.group_curves[5]
        assert (places[0], places[-1]) == pytest.approx((doses[5].min(), doses[5].max()))
        assert means == pytest.approx(own[5] * places, abs=0.03)
    with pytest.raises(ana_cli.InputError, match="for each of its steps"):
        result.forecast(3)
