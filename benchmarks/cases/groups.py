"""Laws of subjects' parameters, against the marginal MLE."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.fits import warm_up
from benchmarks.gauntlet import subjects
from benchmarks.measures import wasserstein
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

STUDIES = {
    "sleepstudy": subjects.sleep_study,
    "Theoph": subjects.theophylline,
    "Phenobarb": subjects.phenobarbital,
}
SEEDS, DATA_SETS, DRAWS = 5, 10, 200_000
MOST_DISTANCE, MOST_SECONDS, MOST_RATIO = 0.5, 15, 1.5


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    table = Table(
        "Groups",
        "Real studies, which were used in development, against the marginal MLE.",
        ["Study", "Distance, by seed", "Most seconds"],
    )
    for name in runner.size(tuple(STUDIES), ("sleepstudy",)):
        case, distances, seconds = STUDIES[name](), [], []
        values, errors = case.reference()
        for seed in runner.seeds(SEEDS):
            began, result = time.perf_counter(), case.fit(seed)
            seconds.append(time.perf_counter() - began)
            laws = result.distributions.values()
            found = [result.parameters["noise"].estimate]
            found += [*(law.mean for law in laws), *(law.std for law in laws)]
            distance = np.abs((found - values) / errors).max()
            distances.append(distance if result.status == "converged" else np.inf)
            runner.log.append({"case": name, "seed": seed, "found": found, "seconds": seconds[-1]})
        table.add(
            name,
            each(distances, ".2f"),
            max(seconds),
            target=f"{MOST_DISTANCE}; {MOST_SECONDS}",
            met=max(distances) <= MOST_DISTANCE and max(seconds) <= MOST_SECONDS,
        )
    yield table

    table = Table(
        "Two kinds of subject",
        "Both modes are found if the law is denser around each than half way between them.",
        ["Both modes", "Mean W1 over that of the true family's MLE"],
    )
    trials = runner.map(two_kinds, runner.seeds(DATA_SETS))
    runner.log += trials
    modes, ours, exact = ([one[key] for one in trials] for key in ("modes", "w1", "exact_w1"))
    ratio = np.mean(ours) / np.mean(exact)
    table.add(
        f"{sum(modes)} of {len(modes)}",
        f"{ratio:.2f}",
        target=f"all; at most {MOST_RATIO}",
        met=all(modes) and ratio <= MOST_RATIO,
    )
    yield table


def two_kinds(seed: int) -> dict:
    def mixture(share: float, means: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        kinds = (rng.random(DRAWS) > share).astype(int)
        return rng.normal(means[kinds], spreads[kinds])

    case, rng = subjects.two_kinds(seed), np.random.default_rng(seed)
    shares, means, spreads = subjects.KINDS
    truth, best = mixture(shares[0], means, spreads), case.reference()[0]
    draws = case.fit(seed).sample(DRAWS)["level"]
    first, middle, second = (np.mean(np.abs(draws - at) < 0.4) for at in np.linspace(*means, 3))
    return {
        "case": "two kinds",
        "seed": seed,
        "modes": bool(middle < min(first, second)),
        "w1": wasserstein(draws, truth),
        "exact_w1": wasserstein(mixture(best[0], best[1:3], best[3:5]), truth),
    }
