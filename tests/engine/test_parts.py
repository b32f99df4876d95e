"""The pieces of a fit, each against an independent answer."""

import numpy as np
import pytest
import torch
from scipy import optimize, stats

from ana_cli.fitting.alternating.literal import Inputs
from ana_cli.laws.bounds import Interval
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.solvers.optimizers import load_optimizer, remembering
from ana_cli.sources.source import Source
from ana_cli.summaries.law_layer import LawLayers
from ana_cli.summaries.mixture_draws import MixtureDraws
from ana_cli.units import Units

CPU = torch.device("cpu")
NOISE = Noise((0,), CPU)


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


@pytest.mark.parametrize("ends", [(None, None), (2, None), (None, -1), (-3, 5)])
def test_an_interval_maps_the_line_inside_itself_and_back(ends):
    interval, u = Interval(*ends), torch.linspace(-9, 9, 37, dtype=torch.float64)
    values, (low, high) = interval.value(u), interval.ends
    assert ((low < values) & (values < high)).all()
    assert torch.allclose(interval.free(values), u)
    slopes = (interval.value(u + 1e-5) - interval.value(u - 1e-5)) / 2e-5
    assert torch.allclose(interval.log_slope(u).exp(), slopes, rtol=1e-5)


@pytest.mark.parametrize("columns", [1, 7, 300])
def test_even_noise_is_normal_and_stratified(columns):
    draws = NOISE.even_normal(1024, columns).numpy()
    assert stats.kstest(draws[:, -1], "norm").pvalue > 0.01
    strata = (stats.norm.cdf(draws[:, 0]) * 16).astype(int).reshape(-1, 16)
    assert (np.sort(strata) == np.arange(16)).all()


def test_keys_give_repeatable_and_distinct_noise():
    sources = [NOISE, NOISE.at(0), NOISE.at(1), NOISE.at("a"), NOISE.at(0, 0)]
    assert len({float(source.normal(1, 1)) for source in sources * 2}) == len(sources)


@pytest.fixture
def law():
    factors = tensor([[[1.0, 0], [0.5, 0.3]], [[0.2, 0], [-0.4, 1]]])
    return Mixture(tensor([0.3, 0.7]), tensor([[0.0, 1], [2, -1]]), factors)


def test_a_mixtures_density_is_scipys(law):
    points = NOISE.normal(50, 2)
    parts = zip(law.weights.numpy(), law.means.numpy(), law.factors.numpy(), strict=True)
    density = sum(w * stats.multivariate_normal(m, f @ f.T).pdf(points) for w, m, f in parts)
    assert law.log_density(points).numpy() == pytest.approx(np.log(density))


@pytest.mark.parametrize("change", [lambda law: law.blurred(3), lambda law: law.redrawn(16, NOISE)])
def test_smoothing_a_mixture_keeps_its_mean_and_covariance(law, change):
    before, after = (one.draw(NOISE.at(1).even_normal(16384, 3)) for one in (law, change(law)))
    assert after.mean(0).numpy() == pytest.approx(before.mean(0).numpy(), abs=0.02)
    assert after.T.cov().numpy() == pytest.approx(before.T.cov().numpy(), abs=0.04)


def curved(backend, normal):
    def simulate(w, theta):
        return theta["a"] * theta["m"] + theta["k"] ** 2 / 5 + 0.3 * w[:, 0]

    problem = Problem(simulate, 1, ("a",), ("m", "k"), bounds={"a": (0, None)}, backend=backend)
    return Source(problem, Units(Observations(2 * normal[:1].T, ("x",)), CPU))


def test_the_slopes_of_a_mixture_are_autograds(law, normal):
    simulator, scalars = curved("torch", normal), tensor([0.1])
    layer, _ = LawLayers(simulator).build(Unknowns(scalars, law), tensor([0.01] * 3), 6, NOISE)
    draws = MixtureDraws.of(simulator, law, 512, NOISE)

    def mean(step):
        u, weights = draws.place(scalars + step[:1], law.moved(step[1:].view(2, -1)))
        return weights @ layer.simulated(u, draws.batch)

    exact = torch.autograd.functional.jacobian(mean, torch.zeros(13, dtype=torch.float64))
    u, _ = draws.place(scalars, law)
    found = draws.slopes(layer, u, layer.simulated(u, draws.batch), law)
    assert found.T.numpy() == pytest.approx(exact.numpy(), abs=0.01)


@pytest.mark.parametrize(("backend", "chunk"), [("numpy", 10_000), ("torch", 16)])
def test_replayed_gradients_are_autograds(normal, backend, chunk):
    gradients = []
    for simulator, rows in ((curved("torch", normal), 10_000), (curved(backend, normal), chunk)):
        simulator.chunk = rows
        u = NOISE.normal(512, 3).requires_grad_()
        features = Inputs(simulator, tensor([1e-4] * 3)).simulated(
            u, simulator.batch(512, NOISE)[0]
        )
        gradients.append(torch.autograd.grad(features.square().sum(), u)[0].numpy())
    assert gradients[1] == pytest.approx(gradients[0], rel=1e-6, abs=1e-7)


@remembering
def rosenbrock(x):
    return float(optimize.rosen(x.numpy())), tensor(optimize.rosen_der(x.numpy()))


def descend(name, objective, steps, rate):
    optimizer, x, memory = load_optimizer(name), tensor([-1.2, 1.0]), {}
    for _ in range(steps):
        x = optimizer.step(objective, x, rate, memory)
    return x.numpy()


def test_lbfgs_solves_rosenbrock():
    assert descend("lbfgs", rosenbrock, 100, 0.1) == pytest.approx([1, 1], abs=1e-5)


def test_lbfgs_backs_away_from_where_the_objective_is_undefined():
    def walled(x):
        return (float("inf"), x) if x[0] > 0.5 else (float((x - 1) @ (x - 1)), 2 * (x - 1))

    assert 0.4 < descend("lbfgs", walled, 20, 1.0)[0] <= 0.5


def test_adam_is_torchs():
    x = tensor([-1.2, 1.0]).requires_grad_()
    reference = torch.optim.Adam([x], lr=0.01, betas=(0.5, 0.999), eps=1e-12)
    for _ in range(30):
        x.grad = rosenbrock(x.detach())[1]
        reference.step()
    assert descend("adam", rosenbrock, 30, 0.01) == pytest.approx(x.detach().numpy())


def test_rmsprop_moves_at_its_rate_whatever_the_scale():
    slopes = tensor([1e-6, -1e6])
    moved = descend("rmsprop", lambda x: (0.0, slopes), 10, 0.01)
    assert moved == pytest.approx([-1.3, 1.1])
