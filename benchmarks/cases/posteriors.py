"""Posteriors against exact ones, against sbibm's, and under simulation-based calibration."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import stats

import ana_cli
from benchmarks.fits import warm_up
from benchmarks.gauntlet import bayes, sbibm
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

OBSERVATIONS, DATA_SETS = range(1, 6), 200
KOLMOGOROV, EVIDENCE, C2ST, SECONDS, BEHIND = 0.05, 0.5, 0.55, 90, 0.03


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    yield real_data(runner)
    yield calibration(runner, ("numpy", "rng"))
    for backend in ("numpy", "rng"):
        yield tasks(runner, backend, [*sbibm.TASKS] * bool(sbibm.folder()), OBSERVATIONS)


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


def calibration(runner: Runner, backends: tuple[str, ...]) -> Table:
    note = (
        "Kolmogorov's test that the truth's rank among the draws is uniform, on five Weibull rows."
    )
    table = Table("Simulation-based calibration", note, ["Backend", "Data sets", "p, by scalar"])
    for backend in backends:
        ranks = np.array(runner.map(partial(_ranks, backend), runner.seeds(DATA_SETS)))
        chances = [stats.kstest(one, "uniform").pvalue for one in ranks.T]
        table.add(backend, len(ranks), each(chances, ".2f"), target="0.01", met=min(chances) > 0.01)
    return table


def _ranks(backend: str, seed: int) -> list[float]:
    def simulate(w, theta):
        return theta["scale"] * ana_cli.draws.exponential(w[:, 0], 1.0) ** (1 / theta["shape"])

    def with_rng(theta, rng):
        return theta["scale"] * rng.weibull(theta["shape"])

    rng, priors = (
        np.random.default_rng(seed),
        {"scale": stats.lognorm(1), "shape": stats.gamma(4, scale=0.5)},
    )
    truth = {name: law.rvs(random_state=rng) for name, law in priors.items()}
    rows = truth["scale"] * rng.weibull(truth["shape"], 5)
    function, own = (
        (with_rng, {"budget": 2000}) if backend == "rng" else (simulate, {"noise_dim": 1})
    )
    own |= {"backend": backend, "seed": seed, "checks": False, "progress": False}
    draws = ana_cli.fit(function, rows, scalars=[*priors], priors=priors, **own).posterior()
    return [(draws[name] < value).mean() for name, value in truth.items()]


def tasks(runner: Runner, backend: str, names: list[str], numbers: range) -> Table:
    columns = ["Task", "Likelihood", "C2ST, by observation", "Mean", "Seconds, at most"]
    table = Table(
        f"sbibm, with backend={backend}", "From the folder that ANA_SBIBM names.", columns
    )
    for name in names:
        task, scores, seconds = sbibm.TASKS[name], [], []
        for number in numbers:
            (observed, reference), began = sbibm.observation(name, number), time.perf_counter()
            result = task.fit(observed, runner.first_seed + number, backend)
            seconds.append(time.perf_counter() - began)
            scores.append(sbibm.c2st(reference, result.posterior(len(reference)).to_numpy()))
        most = task.published + BEHIND if backend == "rng" else C2ST
        met = np.mean(scores) <= most and (backend == "rng" or max(seconds) < SECONDS)
        cells = result.sampler.likelihood, each(scores, ".3f"), float(np.mean(scores)), max(seconds)
        table.add(name, *cells, target=f"{most:.3f}", met=met)
    return table
