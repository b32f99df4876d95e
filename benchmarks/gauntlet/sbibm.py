"""Six tasks of the sbibm benchmark (Lueckmann and others, 2021), as a user would write them.

Their observations and reference posteriors are read from the unpacked wheel that ANA_SBIBM names.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import ana_cli
from ana_cli import draws


@dataclass(frozen=True)
class Task:
    simulate: Callable
    noise_dim: int
    prior: object
    size: int  # of theta
    published: float  # the best mean C2ST at 100,000 simulations

    def fit(self, observed: np.ndarray, seed: int, backend: str = "numpy", **settings):
        def with_rng(theta, rng):
            return self.simulate(rng.normal(size=(len(theta["t"]), self.noise_dim)), theta)

        own = {"budget": 100_000} if backend == "rng" else {"noise_dim": self.noise_dim}
        return ana_cli.fit(
            with_rng if backend == "rng" else self.simulate,
            observed[None],
            scalars=["t"],
            shapes={"t": self.size},
            priors={"t": self.prior},
            **{"backend": backend, "seed": seed, "progress": False} | own | settings,
        )


def two_moons(w, theta):
    (a, b), angle = theta["t"].T, np.pi * (special.ndtr(w[:, 0]) - 0.5)
    radius = 0.1 + 0.01 * w[:, 1]
    across = radius * np.cos(angle) + 0.25 - np.abs(a + b) / 2**0.5
    return np.column_stack([across, radius * np.sin(angle) + (b - a) / 2**0.5])


def gaussian_mixture(w, theta):
    return theta["t"] + np.where(w[:, 2:] > 0, 1, 0.1) * w[:, :2]


def gaussian_linear_uniform(w, theta):
    return theta["t"] + 0.1**0.5 * w


def slcp(w, theta):
    first, second, one, other, link = theta["t"].T[..., None]
    one, other, link, (z, y) = one**2, other**2, np.tanh(link), (w[:, ::2], w[:, 1::2])
    own = np.sqrt(one**2 + 1e-6)
    shared = link * one * other / own
    rest = np.sqrt(other**2 + 1e-6 - shared**2)
    return np.stack([first + own * z, second + shared * z + rest * y], 2).reshape(len(w), 8)


def sir(w, theta):
    contact, recovery = theta["t"].T

    def rates(y):
        return np.array([-contact * np.exp(y[1]), contact * np.exp(y[0]) - recovery])

    start = np.log([[1 - 1e-6], [1e-6]]) + 0 * contact
    infected = np.exp(_runge_kutta(rates, start, 17.0, 12)[:, 1].T)
    return draws.binomial(w, 1000, infected.clip(0, 1))


def lotka_volterra(w, theta):
    birth, predation, death, growth = theta["t"].T

    def rates(y):
        return np.array([birth - predation * np.exp(y[1]), growth * np.exp(y[0]) - death])

    logs = _runge_kutta(rates, np.log([[30.0], [1.0]]) + 0 * birth, 2.1, 16)
    return np.exp(logs.T.reshape(len(w), 20).clip(np.log(1e-10), np.log(1e4)) + 0.1 * w)


def _runge_kutta(rates: Callable, y: np.ndarray, gap: float, steps: int) -> np.ndarray:
    """At ten times, `gap` apart."""
    found, h = [y], gap / steps
    for step in range(1, 9 * steps + 1):
        a = rates(y)
        b = rates(y + h / 2 * a)
        c = rates(y + h / 2 * b)
        y = y + h / 6 * (a + 2 * b + 2 * c + rates(y + h * c))
        found += [y] * (step % steps == 0)
    return np.array(found)


TASKS = {
    "two_moons": Task(two_moons, 2, stats.uniform(-1, 2), 2, 0.530),
    "gaussian_mixture": Task(gaussian_mixture, 3, stats.uniform(-10, 20), 2, 0.533),
    "gaussian_linear_uniform": Task(gaussian_linear_uniform, 10, stats.uniform(-1, 2), 10, 0.506),
    "slcp": Task(slcp, 8, stats.uniform(-3, 6), 5, 0.578),
    "sir": Task(sir, 10, stats.lognorm([0.5, 0.2], scale=[0.4, 0.125]), 2, 0.547),
    "lotka_volterra": Task(
        lotka_volterra, 20, stats.lognorm(0.5, scale=np.exp([-0.125, -3] * 2)), 4, 0.695
    ),
}


def folder() -> Path | None:
    given = os.environ.get("ANA_SBIBM")
    return Path(given, "sbibm", "tasks") if given else None


def observation(name: str, number: int) -> tuple[np.ndarray, np.ndarray]:
    """With 10,000 draws of its reference posterior."""
    own = folder() / name / "files" / f"num_observation_{number}"
    tables = map(
        pd.read_csv, (own / "observation.csv", own / "reference_posterior_samples.csv.bz2")
    )
    observed, reference = (one.to_numpy() for one in tables)
    return observed[0], reference


def c2st(reference: np.ndarray, found: np.ndarray) -> float:
    """The benchmark's own: five folds of a perceptron with ten units a dimension in two layers."""
    from sklearn.model_selection import KFold, cross_val_score
    from sklearn.neural_network import MLPClassifier

    table = (np.vstack([reference, found]) - reference.mean(axis=0)) / reference.std(axis=0)
    judge = MLPClassifier((10 * table.shape[1],) * 2, max_iter=10_000, random_state=1)
    labels, folds = np.arange(len(table)) < len(reference), KFold(5, shuffle=True, random_state=1)
    return float(cross_val_score(judge, table.astype(np.float32), labels, cv=folds).mean())
