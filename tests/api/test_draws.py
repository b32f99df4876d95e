"""ana_cli.draws against SciPy."""

import numpy as np
import pytest
import torch
from scipy import special, stats

from ana_cli import draws

W = np.concatenate([np.linspace(-8, 8, 161) + 0.0123, [-20.0, -12.0, 12.0, 20.0]])
COUNTS = [
    *[("poisson", (rate,), stats.poisson(rate)) for rate in (1e-6, 0.3, 4, 250, 1e5)],
    *[("binomial", at, stats.binom(*at)) for at in ((1, 0.3), (12, 0.52), (5000, 0.999))],
    *[("negative_binomial", at, stats.nbinom(*at)) for at in ((0.05, 0.01), (3, 0.4), (1e4, 0.9))],
    ("bernoulli", (0.2,), stats.bernoulli(0.2)),
    ("categorical", ([1.0, 2, 1],), stats.binom(2, 0.5)),
]
CONTINUOUS = [
    ("uniform", (2.0, 5.0), stats.uniform(2, 3)),
    ("exponential", (3.0,), stats.expon(scale=3)),
    *[("gamma", (shape, 2.0), stats.gamma(shape, scale=2)) for shape in (0.3, 2.5, 400.0)],
    *[("beta", at, stats.beta(*at)) for at in ((0.5, 3.0), (20.0, 7.0))],
    *[("student", (df,), stats.t(df)) for df in (1.0, 4.5, 300.0)],
]


@pytest.mark.parametrize(("name", "parameters", "law"), COUNTS)
def test_a_count_is_the_least_that_reaches_the_probability(name, parameters, law):
    k, tail, low = getattr(draws, name)(W, *parameters), special.ndtr(-abs(W)), W < 0
    assert ((law.cdf(k - 1) < tail) & (tail <= law.cdf(k)))[low].all()
    assert ((law.sf(k) <= tail) & (tail < law.sf(k - 1)))[~low].all()


@pytest.mark.parametrize(("name", "parameters", "law"), CONTINUOUS)
def test_a_continuous_draw_is_the_quantile_and_has_gradients(name, parameters, law):
    w, draw = W[:-4], getattr(draws, name)
    x, tail = draw(w, *parameters), special.ndtr(-abs(w))
    smaller, larger = x - 1e-9 * abs(x), x + 1e-9 * abs(x)
    assert ((law.cdf(smaller) <= tail) & (tail <= law.cdf(larger)))[w < 0].all()
    assert ((law.sf(larger) <= tail) & (tail <= law.sf(smaller)))[w > 0].all()
    noise = torch.tensor([-1.0, 0.4, 2.0], dtype=torch.float64, requires_grad=True)
    tensors = [torch.tensor(one, dtype=torch.float64, requires_grad=True) for one in parameters]
    assert torch.autograd.gradcheck(draw, (noise, *tensors), eps=1e-5)


@pytest.mark.parametrize(("name", "parameters", "_"), COUNTS + CONTINUOUS)
def test_torch_gets_what_numpy_gets(name, parameters, _):
    found = getattr(draws, name)(torch.tensor(W), *parameters)
    assert found.dtype == torch.float64
    assert np.array_equal(found.numpy(), getattr(draws, name)(W, *parameters))


def test_draws_are_finite_and_rise_at_any_valid_parameter():
    w = np.array([-np.inf, -40, -9, -1, 0, 0.5, 9, 40, np.inf])[:, None, None]
    sizes, chances = 10.0 ** np.array([-12, -3, 0, 3, 12]), np.array([0, 1e-12, 0.5, 1 - 1e-12, 1])
    for name, *parameters in [
        ("poisson", np.append(sizes, [0, 1e30])),
        ("binomial", np.array([0, 1, 7, 1e12])[:, None], chances),
        ("negative_binomial", sizes[:, None], chances[1:]),
        ("bernoulli", chances),
        ("gamma", sizes),
        ("beta", sizes[:, None], sizes),
        ("student", sizes),
        ("exponential", sizes),
    ]:
        found = getattr(draws, name)(w, *parameters)
        assert np.isfinite(found).all(), name
        assert (found[1:] >= found[:-1]).all(), name


def test_invalid_parameters_give_nan():
    w = np.zeros(3)
    assert np.isnan(draws.poisson(w, [-1, np.nan, np.inf])).all()
    assert np.isnan(draws.binomial(w, [2.5, 3, -1], [0.5, 1.1, 0.5])).all()
    assert np.isnan(draws.categorical(w, [[0, 0], [-1, 2], [np.nan, 1]])).all()
    assert draws.gamma(w, scale=[0, 0, 0], shape=2).tolist() == [0, 0, 0]
