"""Series with a hidden state, against the exact MLE of a filter."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from benchmarks.fits import warm_up
from benchmarks.gauntlet import series
from benchmarks.gauntlet.trial import run_trial, seed_spread
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

MODELS = {
    "AR(1) through noise": series.noisy_autoregression,
    "GARCH": series.garch,
    "stochastic volatility": series.volatility,
}
SERIES, SEEDS = 10, 5
MOST_RMS, MOST_SECONDS, MOST_SERIES = 0.35, 5, 10_000
MOST_DISTANCE, MOST_SPREAD = 1, 0.3


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    table = Table(
        "Whole paths",
        f"Over {SERIES} simulated series of 1,000 or 2,000 steps. Seconds are the most, without "
        "the simulator's own.",
        ["Model", "rms distance, by scalar", "Seconds", "Most simulated series"],
    )
    for name in runner.size(tuple(MODELS), tuple(MODELS)[:1]):
        trials, distances = [], []
        for seed in runner.seeds(SERIES):
            case = MODELS[name](seed)
            values, errors = case.reference()
            trials.append(run_trial(case, seed))
            distances.append((trials[-1].estimates - values) / errors)
            runner.log.append({"case": name, "distances": [*distances[-1]]} | asdict(trials[-1]))
        rms = np.sqrt(np.square(distances).mean(axis=0))
        seconds, calls = np.max([(one.seconds, one.simulations) for one in trials], axis=0)
        met = all(trial.status == "converged" for trial in trials) and rms.max() <= MOST_RMS
        met &= seconds <= MOST_SECONDS and calls <= MOST_SERIES
        target = f"{MOST_RMS}; {MOST_SECONDS}; {MOST_SERIES:,}"
        table.add(name, each(rms, ".2f"), seconds, int(calls), target=target, met=met)
    yield table
    if not runner.quick:
        yield _on_real_returns(runner)


def _on_real_returns(runner: Runner) -> Table:
    table = Table(
        "Whole paths of the S&P 500",
        "Its daily returns in the 1990s, which were used in development.",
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
            np.median([one.seconds + one.simulator_seconds for one in trials]),
            target=f"{MOST_DISTANCE}; {MOST_SPREAD}",
            met=max(distances) <= MOST_DISTANCE and spread <= MOST_SPREAD,
        )
    return table
