"""The three-parameter CIR fit against the exact MLE as one would write it with SciPy."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize
from scipy.stats import ncx2

from ana_cli.observations import Observations
from ana_cli.result import Estimate
from benchmarks.cases.cir import NAMES
from benchmarks.fits import Record, fit, seeded
from benchmarks.measures import distance_from_mle, largest
from benchmarks.runner import Runner
from benchmarks.tables import Table

METHODS = ("Nelder-Mead", "L-BFGS-B")
PATHS = 9
MOST_RATIO = 8


def scipy_mle(path: Observations, method: str) -> dict[str, Estimate]:
    """Minimise over the logs of the parameters, from least squares, with SciPy's defaults."""
    assert path.context is not None and path.dt is not None
    x, y, dt = path.context[:, 0], path.outcomes[:, 0], path.dt[0]
    root = np.sqrt(x)
    design = np.column_stack([dt / root, -dt * root])
    drift, squares, _, _ = np.linalg.lstsq(design, (y - x) / root, rcond=None)
    start = np.abs([drift[1], drift[0] / drift[1], np.sqrt(squares[0] / len(x) / dt)])

    def minus_log_likelihood(logs: np.ndarray) -> float:
        kappa, tau, sigma = np.exp(logs)
        c = 4 * kappa / (sigma**2 * -np.expm1(-kappa * dt))
        densities = ncx2.logpdf(c * y, 4 * kappa * tau / sigma**2, c * x * np.exp(-kappa * dt))
        return -np.sum(densities + np.log(c))

    with np.errstate(all="ignore"):
        best = np.exp(minimize(minus_log_likelihood, np.log(start), method=method).x)
    return {name: Estimate(float(value)) for name, value in zip(NAMES, best, strict=True)}


def run(runner: Runner) -> Iterator[Table]:
    _race(runner, PATHS)  # a warm-up, on a path that is not counted
    records = [runner.keep(_race(runner, seed)) for seed in runner.seeds(PATHS)]
    table = Table(
        "CIR beside SciPy's exact MLE",
        f"`minimize` on `ncx2.logpdf`, from a least-squares start. Medians of {PATHS} paths.",
        ["Fit", "Seconds", "Largest distance", "ANA / this"],
    )
    own = np.array([record.seconds for record in records])
    distance = largest([[record.distance_from_mle(name) for name in NAMES] for record in records])
    table.add("ANA", np.median(own), distance, "")
    alone = [record.figure("fit seconds") for record in records]
    table.add("ANA, without its checks", np.median(alone), distance, "")
    for method in METHODS:
        seconds = np.array([record.figure(f"{method} seconds") for record in records])
        ratio = np.median(own / seconds)
        table.add(
            method,
            np.median(seconds),
            largest([record.figure(f"{method} distance") for record in records]),
            ratio,
            target=f"at most {MOST_RATIO}",
            met=ratio <= MOST_RATIO and all(r.status == "converged" for r in records),
        )
    yield table


def _race(runner: Runner, seed: int) -> Record:
    done = fit(runner.sized(seeded("problem=cir", seed)))
    figures = {"fit seconds": done.result.seconds}
    for method in METHODS:
        began = time.perf_counter()
        found = scipy_mle(done.assembly.observations, method)
        figures[f"{method} seconds"] = time.perf_counter() - began
        distances = [distance_from_mle(found, done.result.reference, name) for name in NAMES]
        figures[f"{method} distance"] = largest(distances)
    return done.record(**figures)
