"""One fit of a case, through the public API and with its defaults."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

import ana_cli
from benchmarks.gauntlet.case import Case


@dataclass
class Trial:
    """Seconds leave out the time spent inside the case's simulator."""

    seed: int
    status: str
    estimates: list[float]  # relabelled like the reference
    errors: list[float]  # NaN where one is missing
    fit_seconds: float
    seconds: float  # with the checks
    simulator_seconds: float
    simulations: int

    def distance(self, values: np.ndarray, errors: np.ndarray | None) -> float:
        """The largest over the unknowns. Without `errors`, in the fit's own."""
        if self.status != "converged":
            return float("inf")
        scale = self.errors if errors is None else errors
        return float(np.max(np.abs((self.estimates - values) / scale)))


def run_trial(case: Case, seed: int, **settings: Any) -> Trial:
    calls: list[tuple[int, float]] = []

    def simulate(w, *rest):
        began = time.perf_counter()
        outcomes = case.simulate(w, *rest)
        calls.append((len(w), time.perf_counter() - began))
        return outcomes

    began = time.perf_counter()
    arguments = case.arguments | settings | {"seed": seed, "progress": False}
    try:
        result = ana_cli.fit(simulate, case.data, **arguments)
    except ana_cli.SimulatorError as error:  # counts against its case, and loses no other
        missing = [math.nan] * len(case.reference()[0])
        return Trial(seed, f"refused: {error}", missing, missing, math.nan, math.nan, math.nan, 0)
    seconds = time.perf_counter() - began
    rows, inside = np.array(calls).T
    found = np.array([[one.estimate, one.stderr] for one in result.parameters.values()], float)
    estimates = case.canonical(found[:, 0])
    return Trial(
        seed,
        result.status,
        estimates.tolist(),
        _relabelled_errors(case, result, found).tolist(),
        result.seconds - inside[rows.cumsum() <= result.simulations].sum(),
        seconds - inside.sum(),
        inside.sum(),
        result.simulations,
    )


def seed_spread(trials: list[Trial]) -> float:
    """The largest standard deviation of an estimate, as a share of its reported error."""
    scatter = np.std([trial.estimates for trial in trials], axis=0, ddof=len(trials) > 1)
    return float(np.max(scatter / np.median([trial.errors for trial in trials], axis=0)))


def _relabelled_errors(case: Case, result: ana_cli.Result, found: np.ndarray) -> np.ndarray:
    """By the delta method."""
    values, errors = found.T
    if np.isnan(errors).any() or len(errors) == 1:
        return errors
    steps = np.diag(1e-4 * errors)
    slopes = np.array([case.canonical(values + step) - case.canonical(values) for step in steps])
    correlation = np.array([list(row.values()) for row in result.correlation.values()])
    return 1e4 * np.sqrt(np.diag(slopes.T @ correlation @ slopes))
