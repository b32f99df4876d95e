"""Laws of one number through noise of their own spread, and how often bands hold the truth."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special, stats

import ana_cli
from benchmarks.measures import wasserstein
from benchmarks.runner import Runner
from benchmarks.tables import Table

ROWS, SEEDS, DATA_SETS, DRAWS = 2000, 5, 40, 100_000
MOST_RATIO, COVERAGE = 1.5, (0.9, 0.99)


@dataclass(frozen=True)
class Family:
    """Parameters are free numbers, so that a search needs no bounds."""

    cdf: Any
    truth: tuple[float, ...]
    span: tuple[float, float]

    def grid(self, parameters: Any) -> tuple[np.ndarray, np.ndarray]:
        edges = np.linspace(*self.span, 601)
        return edges, self.cdf(edges, parameters)

    def quantiles(self, parameters: Any, levels: Any) -> np.ndarray:
        return np.interp(levels, *self.grid(parameters)[::-1])

    def maximum_likelihood(self, data: np.ndarray, noise: float) -> np.ndarray:
        edges = self.grid(self.truth)[0]
        kernel = stats.norm.pdf(data[:, None], (edges[1:] + edges[:-1]) / 2, noise)

        def cost(parameters: np.ndarray) -> float:
            return -np.log(kernel @ np.diff(self.grid(parameters)[1]) + 1e-300).sum()

        return optimize.minimize(cost, self.truth, method="BFGS").x


def _two_modes(x, t):
    first, second = (special.ndtr((x - t[j]) / np.exp(t[j + 1])) for j in (1, 3))
    return second + special.expit(t[0]) * (first - second)


FAMILIES = {
    "normal": Family(lambda x, t: special.ndtr((x - t[0]) / np.exp(t[1])), (1.0, 0.0), (-5, 7)),
    "gamma": Family(
        lambda x, t: special.gammainc(np.exp(t[0]), x / np.exp(t[1])), (np.log(3), 0.0), (0, 20)
    ),
    "bimodal": Family(
        _two_modes, (special.logit(0.4), 0.3, np.log(0.1), 0.8, np.log(0.05)), (-0.6, 1.6)
    ),
}
CASES = {name: (name, 1.0, {}) for name in FAMILIES} | {
    "gamma, known to be positive": ("gamma", 1.0, {"mu": (0, None)}),
    "bimodal, without noise": ("bimodal", 0.0, {}),
}


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Laws through noise",
        f"{ROWS:,} rows of a law plus normal noise of its own spread, in {DATA_SETS} data sets. "
        "ANA is not told the family, though it tries these. Mean W1 is over that of the true "
        "family's MLE, or without noise over the floor. Coverage is of seven quantiles' bands.",
        ["Law", f"W1: first {SEEDS}", "All", "Coverage", "Rejected", "Seconds"],
    )
    for name in runner.size(tuple(CASES), ("normal",)):
        trials = runner.map(partial(trial, name, runner.size(ROWS, 100)), runner.seeds(DATA_SETS))
        runner.log += trials
        column = {key: np.array([one[key] for one in trials]) for key in trials[0]}
        ours, best, share = column["w1"], column["best"], column["covers"].mean()
        ratio = ours[:SEEDS].mean() / best[:SEEDS].mean()
        table.add(
            name,
            ratio,
            ours.mean() / best.mean(),
            f"{share:.1%}",
            f"{column['rejected'].mean():.0%}",
            np.median(column["seconds"]),
            target=f"at most {MOST_RATIO}; {COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}",
            met=ratio <= MOST_RATIO and COVERAGE[0] <= share <= COVERAGE[1],
        )
    yield table


def trial(name: str, rows: int, seed: int) -> dict[str, Any]:
    kind, share, bounds = CASES[name]
    family = FAMILIES[kind]
    rng = np.random.default_rng(seed)
    levels = np.linspace(0, 1, DRAWS)[1:-1]
    true, hidden = (family.quantiles(family.truth, at) for at in (levels, rng.random(rows)))
    noise = share * true.std()
    data, began = hidden + noise * rng.normal(size=rows), time.perf_counter()
    result = ana_cli.fit(
        lambda w, theta: theta["mu"] + noise * w.sum(dim=1),
        data,
        noise_dim=int(noise > 0),
        distributions=["mu"],
        bounds=bounds,
        seed=seed,
        progress=False,
    )
    seconds = time.perf_counter() - began
    best = family.quantiles(family.maximum_likelihood(data, noise), levels) if noise else hidden
    law = result.distributions["mu"]
    bands = [(law.quantiles_ci95 or {}).get(level, (np.nan, np.nan)) for level in law.quantiles]
    (low, high), wanted = np.transpose(bands), np.quantile(true, [*map(float, law.quantiles)])
    return {
        "design": name,
        "seed": seed,
        "w1": wasserstein(result.sample(DRAWS)["mu"], true),
        "best": wasserstein(best, true),
        "covers": ((low <= wanted) & (wanted <= high)).tolist(),
        "rejected": not result.fit.adequate,
        "warnings": " ".join(result.warnings),
        "seconds": seconds,
    }
