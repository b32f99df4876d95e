"""Groups whose rows are counts, choices or censored, with their exact likelihood by quadrature.

A reference has the scalars, and then the mean and the spread of the one varying parameter.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import special, stats

from ana_cli import draws
from benchmarks.gauntlet.case import POSITIVE, Case, exact_mle, table

GRID = np.linspace(-7, 7, 281)


def by_group(log_density: Callable, labels: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From `log_density(scalars, (nodes, 1) draws)` of the rows, by the trapezoid rule."""
    members = pd.get_dummies(labels).to_numpy(float)
    weights = stats.norm.logpdf(GRID) + np.log(GRID[1] - GRID[0])

    def log_densities(values: np.ndarray) -> np.ndarray:
        logs = log_density(values[:-2], values[-2] + values[-1] * GRID[:, None])
        return special.logsumexp(np.nan_to_num(logs, neginf=-1e9) @ members + weights[:, None], 0)

    return log_densities


def found_values(result) -> np.ndarray:
    """(2, unknowns): estimates and errors, in a reference's order."""
    (law,) = result.distributions.values()
    every = [*result.parameters.values(), law.mean_estimate, law.std_estimate]
    return np.array([(one.estimate, one.stderr) for one in every], float).T


def _random_intercept(draw, log_mass, y, x, labels, trials=None) -> Case:
    size = x.shape[1]

    def simulate(w, theta, context):
        level = theta["a"] + (theta["b"] * context[:, :size]).sum(axis=1)
        return draw(w[:, 0], level, context[:, -1])

    arguments = {"noise_dim": 1, "backend": "numpy", "group": labels, "components": 1}
    arguments |= {"scalars": ["b"], "shapes": {"b": size}, "distributions": ["a"]}
    arguments["context"] = x if trials is None else np.column_stack([x, trials])
    log_densities = by_group(lambda b, a: log_mass(a + x @ b), labels)
    reference = cache(partial(exact_mle, log_densities, [*[0.1] * size, 1.0, 1.0]))
    return Case(simulate, y, arguments, reference, log_densities=log_densities)


def bacteria() -> Case:
    frame = table("MASS/bacteria")
    y = (frame.y == "y").to_numpy(float)
    x = np.column_stack([frame.trt == "drug", frame.trt == "drug+", frame.week > 2]).astype(float)
    return _random_intercept(
        lambda w, level, _: draws.bernoulli(w, special.expit(level)),
        lambda level: special.log_expit((2 * y - 1) * level),
        y,
        x,
        frame.ID.to_numpy(),
    )


def cattle() -> Case:
    frame = table("lme4/cbpp")
    y, trials = frame.incidence.to_numpy(float), frame["size"].to_numpy(float)
    return _random_intercept(
        lambda w, level, n: draws.binomial(w, n, special.expit(level)),
        lambda level: stats.binom.logpmf(y, trials, special.expit(level)),
        y,
        pd.get_dummies(frame.period, drop_first=True).to_numpy(float),
        frame.herd.to_numpy(),
        trials,
    )


def seizures() -> Case:
    frame = table("MASS/epil")
    y = frame.y.to_numpy(float)
    x = np.column_stack([frame.lbase, frame.trt == "progabide", frame.lage, frame.V4]).astype(float)
    return _random_intercept(
        lambda w, level, _: draws.poisson(w, np.exp(level)),
        lambda level: y * level - np.exp(level) - special.gammaln(y + 1),
        y,
        x,
        frame.subject.to_numpy(),
    )


def detection_limit(seed: int, limit: float = 0.5, flagged: bool = False) -> Case:
    """Decays at each subject's own rate. The limit is in the simulator, or else `flagged`."""
    rng, labels = np.random.default_rng(seed), np.arange(30).repeat(6)
    time = np.tile([0.5, 1, 2, 4, 8, 12], 30)
    y = 10 * np.exp(-np.exp(rng.normal(-1, 0.35, 30))[labels] * time + 0.2 * rng.normal(size=180))
    y, is_low = y.clip(limit), y < limit

    def simulate(w, theta, context):
        decay = theta["s"] * w[:, 0] - theta["log_rate"].exp() * context[:, 0]
        return (theta["first"] * decay.exp()).clamp(min=0 if flagged else limit)

    def log_density(scalars, log_rate):
        z = (np.log(y / scalars[0]) + np.exp(log_rate) * time) / scalars[1]
        return np.where(is_low, special.log_ndtr(z), stats.norm.logpdf(z) - np.log(scalars[1] * y))

    arguments = {"noise_dim": 1, "context": time, "group": labels, "distributions": ["log_rate"]}
    arguments |= {"scalars": ["first", "s"], "bounds": {"first": POSITIVE, "s": POSITIVE}}
    arguments |= {"censored": 1 * is_low} if flagged else {}
    log_densities, truth = by_group(log_density, labels), np.array([10, 0.2, -1, 0.35])
    reference = cache(partial(exact_mle, log_densities, truth))
    return Case(simulate, y, arguments, reference, log_densities=log_densities, truth=truth)


def one_way(name: str) -> Case:
    frame = table(name)
    y, labels = frame.Yield.to_numpy(float), frame.Batch.to_numpy()
    log_densities = by_group(lambda s, a: stats.norm.logpdf(y, a, s[0]), labels)
    arguments = {"noise_dim": 1, "group": labels, "scalars": ["s"], "distributions": ["a"]}
    return Case(
        lambda w, theta: theta["a"] + theta["s"] * w[:, 0],
        y,
        arguments | {"bounds": {"s": POSITIVE}},
        cache(partial(exact_mle, log_densities, [y.std(), y.mean(), y.std() / 2])),
        log_densities=log_densities,
    )


def vaccine_trials() -> Case:
    """A meta-analysis of log odds ratios, by latitude. Each row has its own draw."""
    frame = table("HSAUR/BCG")
    cells = np.array(
        [frame.BCGTB, frame.BCGVacc - frame.BCGTB, frame.NoVaccTB, frame.NoVacc - frame.NoVaccTB],
        float,
    )
    y, errors = [1, -1, -1, 1] @ np.log(cells), np.sqrt((1 / cells).sum(axis=0))
    latitude = frame.Latitude.to_numpy(float)

    def log_densities(values):
        return stats.norm.logpdf(y, values[1] + values[0] * latitude, np.hypot(errors, values[2]))

    arguments = {"noise_dim": 1, "scalars": ["b"], "distributions": ["a"]}
    return Case(
        lambda w, theta, context: theta["a"] + theta["b"] * context[:, 0] + context[:, 1] * w[:, 0],
        y,
        arguments | {"context": np.column_stack([latitude, errors])},
        cache(partial(exact_mle, log_densities, [-0.03, 0.3, 0.1])),
        log_densities=log_densities,
    )


CASES = {
    "choices, bacteria": bacteria,
    "binomial, cbpp": cattle,
    "Poisson, epil": seizures,
    "one-way, Dyestuff": partial(one_way, "lme4/Dyestuff"),
    "meta-analysis, BCG": vaccine_trials,
    "a third below a limit": partial(detection_limit, 1001),
    "half flagged as censored": partial(detection_limit, 1002, 3.0, True),
}
