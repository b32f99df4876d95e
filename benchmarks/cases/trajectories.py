"""Series with a hidden state, against the exact MLE of a filter."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from benchmarks.fits import warm_up
from benchmarks.gauntlet import series
from benchmarks.gauntlet.trial import Trial, run_trial, seed_spread
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

MODELS = {
    "AR(1) through noise": series.noisy_autoregression,
    "GARCH": series.garch,
    "stochastic volatility": series.volatility,
}
SERIES, SEEDS = 20, 5
MOST_RMS, MOST_SECONDS, MOST_SERIES = 0.35, 5, 10_000
MOST_DISTANCE, MOST_SPREAD = 1, 0.3


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    accuracy = Table(
        "Trajectories",
        "Distances from the exact MLE, in its errors, by scalar.",
        ["Model", "Series", "Not converged", "rms distance"],
    )
    speed = Table(
        "Time of the trajectories",
        "The median, then the largest. The simulator's own time is left out of the first.",
        ["Model", "Seconds", "In the simulator", "Simulated series"],
    )
    for name in runner.size(tuple(MODELS), tuple(MODELS)[:1]):
        trials, distances = [], []
        for seed in runner.seeds(SERIES):
            case = MODELS[name](seed)
            values, errors = case.reference()
            trials.append(run_trial(case, seed))
            distances.append((trials[-1].estimates - values) / errors)
            runner.log.append({"case": name, "distances": [*distances[-1]]} | asdict(trials[-1]))
        stalled = sum(trial.status != "converged" for trial in trials)
        rms = np.sqrt(np.square(distances).mean(axis=0))
        target, met = f"none; at most {MOST_RMS}", not stalled and rms.max() <= MOST_RMS
        accuracy.add(name, len(trials), stalled, each(rms, ".2f"), target=target, met=met)
        seconds, inside, calls = (
            _median_and_largest(trials, key)
            for key in ("seconds", "simulator_seconds", "simulations")
        )
        speed.add(
            name,
            each(seconds, ".1f"),
            each(inside, ".1f"),
            each(calls, ",.0f"),
            target=f"at most {MOST_SECONDS} s and {MOST_SERIES:,}",
            met=seconds[1] <= MOST_SECONDS and calls[1] <= MOST_SERIES,
        )
    yield accuracy
    yield speed
    if not runner.quick:
        yield _on_real_returns(runner)


def _median_and_largest(trials: list[Trial], key: str) -> np.ndarray:
    return np.quantile([getattr(trial, key) for trial in trials], [0.5, 1])


def _on_real_returns(runner: Runner) -> Table:
    table = Table(
        "Daily returns of the S&P 500 in the 1990s",
        "The distance and the spread are as in the gauntlet.",
        ["Model", "Distance, by seed", "Spread", "Seconds"],
    )
    for name in tuple(MODELS)[1:]:
        case = MODELS[name](None)
        reference, trials = case.reference(), [run_trial(case, at) for at in runner.seeds(SEEDS)]
        runner.log += [{"case": f"{name}, real"} | asdict(trial) for trial in trials]
        distances, spread = [trial.distance(*reference) for trial in trials], seed_spread(trials)
        table.add(
            name,
            each(distances, ".2f"),
            f"{spread:.2f}",
            _median_and_largest(trials, "seconds")[0],
            target=f"each at most {MOST_DISTANCE}; spread at most {MOST_SPREAD}",
            met=max(distances) <= MOST_DISTANCE and spread <= MOST_SPREAD,
        )
    return table
