"""Posteriors against exact ones, and under simulation-based calibration."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special, stats

import ana_cli
from benchmarks.fits import warm_up
from benchmarks.gauntlet import bayes
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

DATA_SETS = {"numpy": 100, "rng": 50}
KOLMOGOROV, EVIDENCE = 0.05, 0.5


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    yield real_data(runner)
    yield calibration(runner)
    yield queue(runner)


def real_data(runner: Runner) -> Table:
    columns = ["Model", "Likelihood", "Kolmogorov distance", "Log-evidence off by", "Seconds"]
    table = Table(
        "Against exact posteriors", "The distance is the largest over the scalars.", columns
    )
    for name, make in bayes.REAL.items():
        model, began = make(), time.perf_counter()
        result, seconds = model.fit(runner.first_seed), time.perf_counter() - began
        draws, weights, evidence = model.exact()
        distance = float(bayes.kolmogorov(result.posterior().to_numpy(), draws, weights).max())
        gap = result.log_evidence - evidence
        met = distance < KOLMOGOROV and abs(gap) < EVIDENCE
        table.add(
            name,
            result.sampler.likelihood,
            distance,
            gap,
            seconds,
            target=f"{KOLMOGOROV}; {EVIDENCE}",
            met=met,
        )
    return table


def calibration(runner: Runner) -> Table:
    note = (
        "Kolmogorov's test that the truth's rank among the draws is uniform, on five Weibull rows."
    )
    table = Table("Simulation-based calibration", note, ["Backend", "Data sets", "p, by scalar"])
    for backend, count in DATA_SETS.items():
        ranks = np.array(runner.map(partial(_ranks, backend), runner.seeds(count)))
        chances = [stats.kstest(one, "uniform").pvalue for one in ranks.T]
        table.add(backend, len(ranks), each(chances, ".2f"), target="0.01", met=min(chances) > 0.01)
    return table


def _ranks(backend: str, seed: int) -> list[float]:
    def simulate(w, theta):
        return theta["scale"] * ana_cli.draws.exponential(w[:, 0], 1.0) ** (1 / theta["shape"])

    def with_rng(theta, rng):
        return theta["scale"] * rng.weibull(theta["shape"])

    rng = np.random.default_rng(seed)
    priors = {"scale": stats.lognorm(1), "shape": stats.gamma(4, scale=0.5)}
    truth = {name: law.rvs(random_state=rng) for name, law in priors.items()}
    rows = truth["scale"] * rng.weibull(truth["shape"], 5)
    function, own = (
        (with_rng, {"budget": 2000}) if backend == "rng" else (simulate, {"noise_dim": 1})
    )
    own |= {"backend": backend, "seed": seed, "checks": False, "progress": False}
    draws = ana_cli.fit(function, rows, scalars=[*priors], priors=priors, **own).posterior()
    return [(draws[name] < value).mean() for name, value in truth.items()]


def queue(runner: Runner) -> Table:
    """M/G/1: services are uniform from `least` on, so no gap between departures is shorter."""

    def gaps(w, theta):
        service = theta["least"][:, None] + theta["range"][:, None] * special.ndtr(w[..., 0])
        arrivals = (-special.log_ndtr(w[..., 1]) / theta["rate"][:, None]).cumsum(axis=1)
        served = service.cumsum(axis=1)
        departures = served + np.maximum.accumulate(arrivals - served + service, axis=1)
        return np.diff(departures, axis=1, prepend=0)

    note = "50 gaps between departures. A draw is impossible if its least service exceeds a gap."
    table = Table("The M/G/1 queue", note, ["Likelihood", "Draws", "Impossible", "Seconds"])
    truth = {"least": np.array([1.0]), "range": np.array([4.0]), "rate": np.array([0.2])}
    (data,) = gaps(np.random.default_rng(runner.first_seed).normal(size=(1, 50, 2)), truth)
    priors = dict(zip(truth, (stats.uniform(0, top) for top in (10, 10, 1 / 3)), strict=True))
    design = {"trajectory": True, "noise_dim": 2, "backend": "numpy", "progress": False}
    result = ana_cli.fit(
        gaps, data, scalars=[*truth], priors=priors, seed=runner.first_seed, **design
    )
    draws = result.posterior()
    count = int((draws["least"] > data.min()).sum())
    runner.note(queue=result.summary().to_dict(), warnings=result.warnings)
    cells = result.sampler.likelihood, len(draws), count, result.total_seconds
    table.add(*cells, target="none impossible", met=count == 0)
    return table
