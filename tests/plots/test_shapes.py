import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

from ana_cli.plots import shapes


@pytest.mark.parametrize(
    "laws",
    [
        [stats.norm(3e6, 1e3)],
        [stats.expon(0, 1e-6)],
        [stats.uniform()],
        [stats.cauchy(0, 0.5)],
        [stats.norm(0, 0.02), stats.norm(1, 0.02)],
    ],
)
def test_the_drawn_density_is_close_to_the_exact_one(laws):
    rng = np.random.default_rng(0)
    draws = np.concatenate([law.rvs(10_000, random_state=rng) for law in laws])
    x, y = shapes.smooth_density(draws, shapes.window(draws))
    grid = np.linspace(x[0], x[-1], 5000)
    exact = np.mean([law.pdf(grid) for law in laws], axis=0)
    assert trapezoid(np.abs(np.interp(grid, x, y) - exact), grid) < 0.06


def test_a_view_trims_heavy_tails_and_keeps_a_rare_mode():
    rng = np.random.default_rng(0)
    low, high = shapes.window(rng.standard_cauchy(10_000))
    assert -20 < low < -3
    assert 3 < high < 20
    assert shapes.window(np.r_[rng.normal(0, 0.01, 9800), rng.normal(1, 0.01, 200)])[1] > 1


def test_contours_enclose_their_share():
    x, y = np.random.default_rng(0).normal(size=(2, 50_000))
    mass = shapes.joint_density(x, y, ((-4, 4), (-4, 4)))
    for height, share in shapes.enclosing_levels(mass, (0.5, 0.9)).items():
        area = (mass >= height).mean() * 64
        assert area == pytest.approx(np.pi * stats.chi2(2).ppf(share), rel=0.06)


def test_thinning_keeps_spikes_and_ends():
    y = np.zeros(1_000_000)
    y[[123_457, 654_321]] = 5, -7
    x, kept = shapes.thin_line(np.arange(len(y)), y)
    assert len(x) < 2000
    assert (x[0], x[-1], x[kept.argmax()], x[kept.argmin()]) == (0, 999_999, 123_457, 654_321)
