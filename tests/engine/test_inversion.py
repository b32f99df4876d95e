"""Laws of many dimensions, against the hidden draws and exact answers for linear models."""

import numpy as np
import pytest
import torch
from scipy import stats

import ana_cli
from ana_cli.engine import run_fit
from ana_cli.fitting.inversion.normal_law import Likelihoods, NormalLaw, fit_normal_law
from ana_cli.fitting.inversion.projection_pursuit import least_normal_axes
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.settings import FitSettings
from benchmarks.cases import fields
from tests.engine.test_training import assert_same

K, ROWS = 6, 800
MIXING = np.random.default_rng(0).normal(size=(K, 9))


def mixed(w, theta):
    x = theta["c"] @ MIXING
    return x + theta["noise"][:, None] * w if w.shape[1] else x


def fit(c, noise=0.0, simulate=mixed, **settings):
    w = np.random.default_rng(1).normal(size=(len(c), 9 if noise else 0))
    data = simulate(w, {"c": c, "noise": np.full(len(c), noise)})
    settings = {"values": {"noise": noise}} | settings
    law = {"distributions": ["c"], "shapes": {"c": K}, "backend": "numpy"}
    result = ana_cli.fit(simulate, data, noise_dim=w.shape[1], **law, **settings)
    return result, np.column_stack(list(result.samples.values()))


@pytest.fixture
def z():
    return np.random.default_rng(2).normal(size=(ROWS, K))


def evidence_of(y, variance):
    y = torch.tensor(y)
    precisions = torch.eye(y.shape[1]).double().expand(len(y), -1, -1) / variance
    return Likelihoods(y, precisions, 0 * y, 0 * y[:, 0], 1 + 0 * y[:, 0])


def test_likelihoods_are_those_of_the_convolution(z):
    law = NormalLaw(torch.ones(K).double(), torch.tensor(MIXING[:, :K]))
    exact = stats.multivariate_normal(np.ones(K), law.covariance.numpy() + 0.3 * np.eye(K)).logpdf(
        z
    )
    found = evidence_of(z, 0.3).posteriors(law).likelihoods
    np.testing.assert_allclose(found, exact + K / 2 * np.log(2 * np.pi * 0.3))


def test_a_normal_law_is_the_samples_less_the_noise(z):
    y = 1 + z @ (np.eye(K) + 0.3)
    law = fit_normal_law(evidence_of(y, 0.3), NormalLaw.standard(torch.ones(K).double()))[0].law
    np.testing.assert_allclose(law.mean, y.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(law.covariance, np.cov(y.T) - 0.3 * np.eye(K), atol=0.04)


def test_projection_pursuit_finds_the_one_axis_with_two_modes(z):
    assert not len(least_normal_axes(torch.tensor(z), 3, 40))
    z[:, 0] = 0.9 * np.sign(z[:, 0]) + 0.4 * np.roll(z[:, 1], 1)
    turn = np.linalg.qr(MIXING[:, :K]).Q
    (axis,) = least_normal_axes(torch.tensor(z @ turn), 3, 40).numpy()
    assert abs(axis @ turn[0]) > 0.98


def test_a_field_is_as_close_as_its_hidden_draws():
    record = fields.judge(["problem=field", "problem.shapes.c=12", "data.size=600"])
    assert record.fit.adequate and record.figure("determined") == 12
    assert record.figure("w1") < 1.2 * record.figure("floor")
    assert record.figure("error") < 1.2 * record.figure("error floor")
    assert record.figure("covers") > 0.85


def test_noise_is_taken_out_of_a_correlated_law_and_its_size_is_found(z):
    c = 5 + z @ (np.eye(K) + 0.3)
    result, draws = fit(c, 1.0, scalars=["noise"], values={}, bounds={"noise": (0, None)})
    low, high = result.parameters["noise"].ci95
    assert 0.9 < low < 1 < high < 1.1 and result.fit.adequate
    np.testing.assert_allclose(np.cov(draws.T), np.cov(c.T), atol=0.3)


def test_a_few_rows_outweigh_the_narrow_start(z):
    result, draws = fit(z[:20], 0.1)
    assert result.fit.adequate and result.iterations < 10
    np.testing.assert_allclose(draws.std(axis=0), z[:20].std(axis=0), atol=0.3)


def test_two_populations_stay_apart(z):
    _, draws = fit(0.3 * z + np.where(np.arange(ROWS) % 3, 1.0, -1.0)[:, None], checks=False)
    above = (draws > 0).sum(axis=1)
    assert np.mean(above == K) == pytest.approx(2 / 3, abs=0.03)
    assert np.mean(above == 0) == pytest.approx(1 / 3, abs=0.03)


def test_skewed_entries_keep_their_edge(z):
    c = stats.gamma.ppf(stats.norm.cdf(z), 2)
    _, draws = fit(c, checks=False)
    assert np.mean(draws < 0) < 0.002
    np.testing.assert_allclose(stats.skew(draws), 2**0.5, atol=0.3)


def test_an_entry_under_the_noise_is_not_determined(z):
    def faint(w, theta):
        return mixed(w, theta | {"c": theta["c"] * [1, 1, 1, 1, 1, 1e-3]})

    result, _ = fit(z, 0.3, faint)
    assert [law.determined for law in result.distributions.values()] == [True] * 5 + [False]
    assert result.undetermined == [{"c[5]": 1}]
    assert result.warnings == ["The data do not determine the law of c[5]. Other laws fit as well."]


def test_the_game_takes_over_where_a_row_cannot_be_inverted(z):
    """Entries that only set the spread of the noise leave a row's mean at 0."""
    w = np.random.default_rng(1).normal(size=(300, K))
    settings = {"distributions": ["c"], "shapes": {"c": K}, "backend": "numpy"}
    data = np.exp(1 + 0.2 * z[:300]) * w
    result = ana_cli.fit(lambda w, t: np.exp(t["c"].clip(-9, 9)) * w, data, noise_dim=K, **settings)
    assert result.fit.adequate
    assert [law.mean for law in result.distributions.values()] == pytest.approx([1] * K, abs=0.3)


@pytest.mark.parametrize("size", [2, K])
def test_it_resumes_bit_for_bit_and_stays_on_its_device(z, size):
    names, mixing = tuple("abcdef"[:size]), torch.tensor(MIXING[:size])

    def simulate(w, theta):
        return torch.column_stack([theta[name] for name in names]) @ mixing + 0.1 * w

    data = z[:150, :size] @ MIXING[:size] + 0.1 * np.random.default_rng(1).normal(size=(150, 9))
    given = Problem(simulate, 9, (), names), Observations(data, tuple("rstuvwxyz")), FitSettings()
    checkpoints = []
    with torch.device("meta"):
        whole = run_fit(*given, lambda _, make: checkpoints.append(make()))
    assert whole._law["kind"] == "copula"
    for checkpoint in checkpoints[-2:]:
        assert_same(run_fit(*given, checkpoint=checkpoint), whole)
