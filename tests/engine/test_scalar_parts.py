"""The parts of the scalar estimator, each against an independent answer."""

import numpy as np
import pytest
import torch
from scipy import optimize, stats

from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.solvers import aitken
from ana_cli.solvers.basin_hopping import basin_hopping
from ana_cli.solvers.gauss_newton import descend
from ana_cli.solvers.secant import sized_steps
from ana_cli.sources.source import Source
from ana_cli.summaries.calibration import ScoreBuilder
from ana_cli.summaries.effort import FINE
from ana_cli.summaries.quadrature import Quadrature
from ana_cli.summaries.sieve import Richness
from ana_cli.units import Units, resampled

CPU = torch.device("cpu")
NOISE = Noise((0,), CPU)
ndtr = torch.special.ndtr


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def designs():
    rng = np.random.default_rng(0)
    y, often = rng.normal(size=(90, 1)), rng.choice([0.0, 0, 0, 1, 2], (90, 1))
    observations = {
        "rows": Observations(y, ("y",)),
        "covariates": Observations(y, ("y",), rng.normal(size=(90, 2)), ("a", "b")),
        "repeated covariates": Observations(y, ("y",), often, ("a",)),
        "series": Observations(y[1:], ("y",), y[:-1], ("y",), rng.choice([1.0, 3], 89)),
    }
    return [pytest.param(Units(one, CPU), id=name) for name, one in observations.items()]


@pytest.mark.parametrize("design", designs())
class TestEveryDesign:
    def test_cells_hold_each_row_once_beside_rows_of_its_law(self, design):
        cells = design.cells()
        assert sorted(cells.members.tolist()) == list(range(design.size))
        assert float(cells.shares.sum()) == pytest.approx(1)
        own, lent = design.given(cells.members), design.given(cells.leaders[cells.of_member])
        torch.testing.assert_close(own, lent, rtol=0, atol=0)

    def test_a_choice_of_cells_is_no_larger_than_asked(self, design):
        cells = design.cells(2)
        assert len(cells) <= 2 and len(cells.shares) == len(cells)

    def test_a_whole_batch_favours_no_row(self, design):
        size = design.batch_size(4 * design.size)
        assert design.spread_rows(size).bincount().tolist() == [4] * design.size

    def test_the_covariance_of_a_mean_is_the_bootstraps(self, design):
        rows = Observations(design.observed.numpy(), ("y",))
        means = [resampled(rows, NOISE.at(index)).outcomes.mean() for index in range(400)]
        variance = float(design.covariance_of_mean(design.observed, 0))
        assert variance == pytest.approx(np.var(means), rel=0.25)


def simulator_of(simulate, y, noise_dim=1):
    design = Units(Observations(np.array(y, float)[:, None], ("y",)), CPU)
    return Source(Problem(simulate, noise_dim, ("a",)), design)


@pytest.mark.parametrize("kind", [{}, {"balanced": True}, {"widened": True}])
def test_a_quadrature_has_the_moments_of_a_normal(kind):
    simulator = simulator_of(lambda w, theta: w[:, 0], [0, 1], noise_dim=2)
    (block,) = Quadrature(simulator, simulator.units.cells(), 4096, NOISE, **kind).blocks()
    w, weights = block.batch.w, block.weights.flatten()
    moments = [weights @ f for f in (w[:, 0], w[:, 1] ** 2, w.prod(1), w[:, 0] ** 4)]
    assert np.array(moments) == pytest.approx([0, 1, 0, 3], abs=0.01, rel=0.06)


def poisson(w, theta):
    return tensor(stats.poisson.ppf(ndtr(w[:, 0]), theta["a"]))


def student(w, theta):
    return theta["a"] + tensor(stats.t.ppf(ndtr(w[:, 0]), 3))


# A simulator, its law at a, and the plainest functions that hold its score.
FAMILIES = {
    "shift": (lambda w, t: t["a"] + w[:, 0], stats.norm, Richness.LINEAR),
    "scale": (lambda w, t: t["a"] * w[:, 0], lambda a: stats.norm(0, a), Richness.QUADRATIC),
    "counts": (poisson, stats.poisson, Richness.LINEAR),
    "Student": (student, lambda a: stats.t(3, a), Richness.SPLINES),
    "log-normal": (lambda w, t: (t["a"] * w[:, 0]).exp(), stats.lognorm, Richness.SPLINES),
}


@pytest.mark.parametrize(("simulate", "law", "richness"), FAMILIES.values(), ids=FAMILIES)
def test_the_instruments_give_the_likelihoods_score(simulate, law, richness):
    y = law(1.3).ppf((np.arange(300) + 0.5) / 300)
    builder, point = ScoreBuilder(simulator_of(simulate, y)), tensor([1.3])
    known = builder.adapted_at(point)
    assert known.richness == richness

    def log_density(a):
        return law(a).logpmf(y) if simulate is poisson else law(a).logpdf(y)

    exact = (log_density(1.3 + 1e-5) - log_density(1.3 - 1e-5)) / 2e-5
    score, _ = builder.score(point, known, FINE)
    found = (score.observed * score.slopes / score.covariance)[:, 0].numpy()
    assert np.std(found - exact) < 0.1 * exact.std()


class Squares:
    evidence, is_costly = 1e4, False

    def __init__(self, residuals, count):
        self._residuals, self.is_log = residuals, torch.zeros(count, dtype=torch.bool)
        self.is_boxed = ~self.is_log

    def cost(self, points):
        return self.evidence * (self._residuals(points).square().sum(dim=1) + 1e-4).log()

    def residuals_near(self, point):
        size = (self._residuals(point[None]).square().sum() + 1e-4).sqrt()
        return lambda points: self._residuals(points) / size


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_gauss_newton_is_scipys_least_squares_on_any_scale(scale):
    times = tensor(np.linspace(0, 2, 30))
    y = 3 * (-0.7 * times).exp() + 0.05 * NOISE.normal(1, 30)[0]

    def residuals(points):
        return points[:, :1] / scale * (-points[:, 1:] * times).exp() - y

    exact = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), times.numpy(), y.numpy())[0]
    found = descend(Squares(residuals, 2), tensor([0.0, 0]), torch.ones(2, dtype=torch.bool))
    assert (found.point / tensor([scale, 1])).numpy() == pytest.approx(exact, rel=2e-3)


def test_basin_hopping_leaves_the_local_minimum_that_descent_stays_in():
    def residuals(points):
        return torch.cat([(points - 1).sin(), (points - 1 - np.pi) / 20], dim=1)

    landscape, guess, free = Squares(residuals, 1), tensor([0.9]), torch.tensor([True])
    assert float(descend(landscape, guess, free).point) == pytest.approx(1, abs=0.05)
    found = basin_hopping(landscape, guess, free, 2, ~free, NOISE)
    assert float(found.point) == pytest.approx(1 + np.pi, abs=0.01)


@pytest.mark.parametrize("slope", [-3.0, -0.5, 0.4])
def test_aitkens_relaxation_solves_a_linear_iteration_in_one_step(slope):
    first = (slope - 1) * tensor([1.0])  # x -> slope x, from 1
    second = (slope - 1) * (1 + first)
    assert float(1 + first + aitken.relaxation(1.0, first, second) * second) == pytest.approx(0)


def test_a_step_follows_a_straight_response_across_decades_at_once():
    calls, slopes = [], torch.tensor([1e-9, 1.0]).double()

    def effects(steps, todo):
        calls.append(steps)
        return (slopes * steps)[todo]

    steps, is_idle = sized_steps(effects, 0.25 + 0 * slopes, np.inf + slopes, slopes > 0)
    assert (steps * slopes).tolist() == pytest.approx([1, 1]) and not is_idle.any()
    assert len(calls) == 3


def test_a_step_does_not_follow_a_response_that_has_levelled_off():
    def effects(steps, todo):
        return (0.3 + steps.log() / 30)[todo]  # 0.5 at 400

    first = torch.ones(1).double()
    assert sized_steps(effects, first, np.inf * first, first > 0)[0].tolist() == [1]
