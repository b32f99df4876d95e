"""Models with priors, and their exact posteriors by importance sampling of a written likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

import ana_cli
from benchmarks.gauntlet.case import table


@dataclass(frozen=True)
class Model:
    simulate: Callable
    data: np.ndarray
    priors: dict
    log_likelihood: Callable  # of each scalar as a column, (draws, 1)
    arguments: dict

    def fit(self, seed: int, **settings):
        own = {"scalars": list(self.priors), "priors": self.priors, "backend": "numpy"}
        own |= {"seed": seed, "progress": False}
        return ana_cli.fit(self.simulate, self.data, **own | self.arguments | settings)

    def exact(self, size: int = 100_000) -> tuple[np.ndarray, np.ndarray, float]:
        """Draws, their weights and the log-evidence, from Student laws in the priors' scores."""

        def values(v):
            return [
                law.ppf(special.ndtr(z)) for law, z in zip(self.priors.values(), v.T, strict=True)
            ]

        def log_target(v):
            with np.errstate(all="ignore"):
                parts = [
                    self.log_likelihood(*(x[:, None] for x in values(one)))
                    for one in np.array_split(v, len(v) // 2000 + 1)
                ]
            return np.nan_to_num(
                np.concatenate(parts), nan=-1e30, neginf=-1e30
            ) + stats.norm.logpdf(v).sum(axis=1)

        top = optimize.minimize(lambda v: -log_target(v[None])[0], np.zeros(len(self.priors)))
        law = stats.multivariate_t(top.x, 2 * top.hess_inv, df=4, seed=0)
        for count in (size // 10, size // 10, size):
            logs = log_target(v := law.rvs(count).reshape(count, -1)) - law.logpdf(v)
            weights = special.softmax(logs)
            law = stats.multivariate_t(weights @ v, np.cov(v.T, aweights=weights), df=4, seed=count)
        assert 1 / (weights @ weights) > size / 20
        return np.column_stack(values(v)), weights, special.logsumexp(logs) - np.log(size)


def kolmogorov(found: np.ndarray, draws: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By column."""
    gaps = []
    for ours, theirs in zip(found.T, draws.T, strict=True):
        order = theirs.argsort()
        levels = np.sort(ours).searchsorted(theirs[order], "right") / len(ours)
        gaps.append(np.abs(levels - weights[order].cumsum()).max())
    return np.array(gaps)


def regression() -> Model:
    """Eight unknowns on the 1,000 earthquakes off Fiji."""
    quakes = table("datasets/quakes")
    x = stats.zscore(quakes[["lat", "long", "depth", "stations"]].to_numpy())
    x, y = np.column_stack([x[:, 0] ** 0, x, x[:, 2:] ** 2]), quakes["mag"].to_numpy()
    names = [f"b{j}" for j in range(7)]

    def simulate(w, theta, x):
        return sum(theta[name] * x[:, j] for j, name in enumerate(names)) + theta["s"] * w[:, 0]

    def log_likelihood(*theta):
        return stats.norm.logpdf(y, np.hstack(theta[:7]) @ x.T, theta[7]).sum(axis=1)

    priors = dict.fromkeys(names, stats.norm(0, 5)) | {"s": stats.halfnorm(scale=2)}
    return Model(simulate, y, priors, log_likelihood, {"noise_dim": 1, "context": x})


def extremes() -> Model:
    y = table("texmex/portpirie")["SeaLevel"].to_numpy()

    def simulate(w, theta):
        gumbel = -np.log(-special.log_ndtr(w[:, 0]))
        return theta["place"] + theta["scale"] * np.expm1(theta["shape"] * gumbel) / theta["shape"]

    def log_likelihood(place, scale, shape):
        return stats.genextreme.logpdf(y, -shape, place, scale).sum(axis=1)

    priors = {"place": stats.norm(4, 2), "scale": stats.lognorm(1.5), "shape": stats.norm(0, 0.3)}
    return Model(simulate, y, priors, log_likelihood, {"noise_dim": 1})


def level() -> Model:
    y = table("datasets/Nile")["value"].to_numpy(float)

    def step(state, w, theta):
        now = state["level"] + theta["drift"] * w[:, 0]
        return {"level": now}, now + theta["noise"] * w[:, 1]

    def log_likelihood(mean, drift, noise):
        variance = total = 0.0
        for value in y:
            variance = variance + drift**2
            total = total + stats.norm.logpdf(value, mean, np.sqrt(variance + noise**2))
            gain = variance / (variance + noise**2)
            mean, variance = mean + gain * (value - mean), variance * (1 - gain)
        return total[:, 0]

    priors = {"first": stats.norm(1000, 300), "drift": stats.lognorm(1, scale=50)}
    priors["noise"] = stats.lognorm(1, scale=100)
    return Model(step, y, priors, log_likelihood, {"noise_dim": 2, "state": {"level": "first"}})


def layout() -> Model:
    """Six batches of dyestuff, each a path whose first draw is its own effect."""
    y = table("lme4/Dyestuff")["Yield"].to_numpy(float).reshape(6, 5)

    def simulate(w, theta):
        own = theta["mean"] + theta["between"] * w[:, 0, 0]
        return own[:, None] + theta["within"][:, None] * w[:, :, 1]

    def log_likelihood(mean, between, within):
        of_means = stats.norm.logpdf(y.mean(axis=1), mean, np.sqrt(between**2 + within**2 / 5))
        rest = (
            -2 * np.log(2 * np.pi * within**2) - np.log(5) / 2 - 5 * y.var(axis=1) / within**2 / 2
        )
        return (of_means + rest).sum(axis=1)

    priors = {"mean": stats.norm(1500, 200)} | dict.fromkeys(
        ("between", "within"), stats.halfnorm(scale=100)
    )
    design = {"noise_dim": 2, "trajectory": True, "group": np.arange(30) // 5}
    return Model(simulate, y.ravel(), priors, log_likelihood, design)


REAL = {
    "regression, quakes": regression,
    "GEV, portpirie": extremes,
    "local level, Nile": level,
    "one-way, Dyestuff": layout,
}
