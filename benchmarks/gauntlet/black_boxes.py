"""Simulators that make one run at a time, with an exact likelihood or a true law to judge by."""

import math
import runpy
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from numpy.polynomial import chebyshev
from scipy import special, stats

from benchmarks.gauntlet import samples
from benchmarks.gauntlet.case import POSITIVE, SHARE, Case, exact_mle

EXAMPLES = Path(__file__).parents[2] / "examples"
RUNS_A_ROW = 100
SENSOR_NOISE = 0.0005


@cache
def example(name: str) -> dict:
    return runpy.run_path(str(EXAMPLES / name / "model.py"))


def _case(simulate, truth: dict, log_densities, seed: int, rows: int, **arguments) -> Case:
    rng, theta = np.random.default_rng([seed, 1]), truth | arguments.get("values", {})
    y = np.array([simulate(theta, rng) for _ in range(rows)], float)
    arguments |= {"scalars": [*truth], "backend": "blackbox", "budget": RUNS_A_ROW * rows}
    values, of_data = np.array([*truth.values()]), partial(log_densities, y)
    reference = partial(exact_mle, of_data, values)
    return Case(simulate, y, arguments, reference, log_densities=of_data, truth=values)


def birth_death(seed: int, rows: int = 200) -> Case:
    def log_densities(y, t):
        """Kendall's law: of the founders a binomial number leave cells, each a geometric number."""
        birth, death = t
        growth = math.exp((birth - death) / 2)
        extinct, more = (rate * (growth - 1) / (birth * growth - death) for rate in (death, birth))
        before, after = np.column_stack([np.full(len(y), 10), y[:, 0]])[..., None], y[..., None]
        lines = np.arange(1, before.max() + 1)
        some = stats.binom.pmf(lines, before, 1 - extinct) * stats.nbinom.pmf(
            after - lines, lines, 1 - more
        )
        return np.log(np.where(y == 0, extinct ** before[..., 0], some.sum(axis=2))).sum(axis=1)

    simulate, truth = example("birth_death")["simulate"], {"birth": 1.2, "death": 0.6}
    bounds = dict.fromkeys(truth, POSITIVE)
    return _case(simulate, truth, log_densities, seed, rows, values={"founders": 10}, bounds=bounds)


def g_and_k(seed: int, rows: int = 1000) -> Case:
    def simulate(theta, rng):
        z = rng.normal()
        skew = 1 + 0.8 * math.tanh(theta["g"] * z / 2)
        return theta["a"] + theta["b"] * skew * (1 + z * z) ** theta["k"] * z

    truth, bounds = {"a": 3.0, "b": 1.0, "g": 2.0, "k": 0.5}, {"b": POSITIVE, "k": POSITIVE}
    return _case(simulate, truth, samples.g_and_k_log_densities, seed, rows, bounds=bounds)


def zero_inflated(seed: int, rows: int = 200) -> Case:
    def simulate(theta, rng):
        if rng.random() < theta["zeros"]:
            return 0
        return rng.poisson(rng.gamma(theta["shape"], theta["mean"] / theta["shape"]))

    def log_densities(y, t):
        counts = stats.nbinom.logpmf(y, t[2], t[2] / (t[1] + t[2])) + special.log1p(-t[0])
        return np.where(y == 0, np.logaddexp(np.log(t[0]), counts), counts)

    truth = {"zeros": 0.3, "mean": 8.0, "shape": 3.0}
    bounds = {"zeros": SHARE, "mean": POSITIVE, "shape": POSITIVE}
    return _case(simulate, truth, log_densities, seed, rows, bounds=bounds)


OWN_RANDOMNESS = {
    "birth and death": birth_death,
    "g-and-k": g_and_k,
    "zero-inflated": zero_inflated,
}


def poisson_solver(theta, rng, nodes=100):
    """The built-in `poisson`, as one tridiagonal solve."""
    from scipy.linalg import solve_banded

    x = (np.arange(nodes + 1) + 0.5) / (nodes + 1)
    a = 1 - 0.9 * np.exp(-((x - theta["mu"]) ** 2) / (2 * theta["sigma"] ** 2))
    bands = np.array([-a[:-1], a[:-1] + a[1:], -a[1:]])
    return solve_banded((1, 1), bands, np.full(nodes, (nodes + 1) ** -2.0))


def darcy_law(size: int, rng: np.random.Generator) -> np.ndarray:
    """Two modes, a skew, and a correlation."""
    level = 0.3 * rng.choice([-1, 1], size) + 0.1 * rng.normal(size=size)
    along_x = rng.gamma(4, 0.1, size)
    return np.column_stack([level, along_x, 0.2 * rng.normal(size=size) - 0.5 * along_x])


def darcy_data(size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The pressures, and the hidden draws."""
    rng = np.random.default_rng([seed, 1])
    k = darcy_law(size, rng)
    pressures = batched_darcy(torch.tensor(rng.normal(size=(size, 9))), {"k": torch.tensor(k)})
    return pressures.numpy(), k


_REACH, _DEGREE = 3.0, 18


def batched_darcy(w, theta):
    """The same finite elements at no cost: k[0] only scales, and the rest is a Chebyshev series."""
    k = theta["k"]
    x, y = (_chebyshev(one.clamp(-_REACH, _REACH) / _REACH) for one in (k[:, 1], k[:, 2]))
    logs = ((x @ _darcy_series().flatten(1)).view(len(k), -1, 9) * y[..., None]).sum(dim=1)
    return (logs - k[:, :1]).exp() + SENSOR_NOISE * w


def _chebyshev(x: torch.Tensor) -> torch.Tensor:
    terms = [torch.ones_like(x), x]
    for _ in range(_DEGREE - 1):
        terms.append(2 * x * terms[-1] - terms[-2])
    return torch.stack(terms, dim=1)


@cache
def _darcy_series() -> torch.Tensor:
    nodes, solve = chebyshev.chebpts1(_DEGREE + 1), example("darcy")["solve"]
    logs = np.log([[solve({"k": [0, x, y]}, None) for y in _REACH * nodes] for x in _REACH * nodes])
    inverse = np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE))
    return torch.tensor(np.einsum("ai,bj,ijs->abs", inverse, inverse, logs))
