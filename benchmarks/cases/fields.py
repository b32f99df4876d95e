"""The coefficients of a random field, against the hidden draws that made the data."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import processes
from benchmarks.fits import W1_DRAWS, Record, fit, seeded, warm_up
from benchmarks.measures import wasserstein
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

PLAIN = "problem=field"
NOISY = "problem=field problem.shapes.c=50 problem.values.noise=0.001"
SQUARE = "problem=field problem.options.dimension=2 problem.shapes.c=10 problem.values.noise=0.0001"
GAME_ALONE = "problem=field solved.components=32"
SEEDS = 5
MOST_RATIO, MOST_VISIBLE_RATIO, MOST_TIME, MOST_MEGABYTES = 1.5, 2, 15, 2000
COVERAGE = (0.9, 0.99)
_COVERS = f"{COVERAGE[0]:.0%} to {COVERAGE[1]:.0%}"


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    yield _plain(runner)
    yield _noisy(runner)
    table = Table(
        "The game alone on 20 modes",
        "It leaves the small modes wrong, and the fit check must say so.",
        ["W1 / floor", "p-value"],
    )
    records = _timed(runner, GAME_ALONE)
    table.add(
        each(_ratios(records, "w1", "floor"), ".1f"),
        each([record.fit.p_value for record in records], ".1g"),
        target="each rejected",
        met=not any(record.fit.adequate for record in records),
    )
    yield table


def _plain(runner: Runner) -> Table:
    table = Table(
        "20 modes without noise",
        "W1 is the mean over the modes. The covariance's error is a Frobenius norm. Both are over "
        "those of the hidden draws. Coverage is that of the 95% bands on each mode's quantiles.",
        ["W1", "Covariance", "Coverage", "Rejected", "Seconds", "Checks", "Over `bimodal`"],
    )
    records, usual = _timed(runner, PLAIN), []
    for seed in runner.seeds(SEEDS):
        usual.append(fit(runner.sized(seeded("problem=bimodal", seed))).record().seconds)
    w1, covariance = _ratios(records, "w1", "floor"), _ratios(records, "error", "error floor")
    seconds, covers = np.median([record.seconds for record in records]), _mean(records, "covers")
    table.add(
        each(w1, ".2f"),
        each(covariance, ".2f"),
        f"{covers:.1%}",
        sum(not record.fit.adequate for record in records),
        seconds,
        _mean(records, "check seconds"),
        seconds / np.median(usual),
        target=f"each at most {MOST_RATIO}; {_COVERS}; at most {MOST_TIME}",
        met=(np.append(w1, covariance) <= MOST_RATIO).all()
        and COVERAGE[0] <= covers <= COVERAGE[1]
        and seconds <= MOST_TIME * np.median(usual),
    )
    return table


def _noisy(runner: Runner) -> Table:
    table = Table(
        "Noise that hides the finer modes",
        "W1 is the mean over the modes that are reported as determined, over that of their hidden "
        "draws. The worst is the largest W1 of such a mode, over the mean floor. Memory is the "
        "peak of one whole run.",
        ["Field", "Determined", "W1", "Worst", "Coverage", "Rejected", "Seconds", "Checks", "MB"],
    )
    for name, overrides in {"50 modes on a line": NOISY, "10 modes on a square": SQUARE}.items():
        records = _timed(runner, overrides)
        usage, _ = processes.whole_run(runner.sized(seeded(overrides, runner.first_seed)))
        w1, covers = _ratios(records, "determined w1", "floor"), _mean(records, "covers")
        table.add(
            name,
            each([record.figure("determined") for record in records], ".0f"),
            each(w1, ".2f"),
            each(_ratios(records, "worst w1", "floor"), ".1f"),
            f"{covers:.1%}",
            sum(not record.fit.adequate for record in records),
            np.median([record.seconds for record in records]),
            _mean(records, "check seconds"),
            round(usage.peak_bytes / 1e6),
            target=f"W1 at most {MOST_VISIBLE_RATIO}; {_COVERS}; at most {MOST_MEGABYTES:,} MB",
            met=(w1 <= MOST_VISIBLE_RATIO).all()
            and COVERAGE[0] <= covers <= COVERAGE[1]
            and usage.peak_bytes / 1e6 <= MOST_MEGABYTES,
        )
    return table


def _timed(runner: Runner, overrides: str) -> list[Record]:
    return [runner.keep(judge(runner.sized(seeded(overrides, s)))) for s in runner.seeds(SEEDS)]


def judge(overrides: Sequence[str]) -> Record:
    done = fit(overrides)
    laws = done.result.distributions
    sides = done.result.sample(W1_DRAWS), done.assembly.hidden, done.assembly.draw_truth(W1_DRAWS)
    learnt, hidden, true = (np.array([side[name] for name in laws]) for side in sides)
    w1, floor = (np.array([*map(wasserstein, side, true)]) for side in (learnt, hidden))
    visible = w1[[law.determined is True for law in laws.values()]]
    covers = [
        low <= np.quantile(draws, float(level)) <= high
        for law, draws in zip(laws.values(), true, strict=True)
        for level, (low, high) in (law.quantiles_ci95 or {}).items()
    ]
    figures = {
        "w1": w1.mean(),
        "floor": floor.mean(),
        "determined": len(visible),
        "determined w1": visible.mean() if len(visible) else np.nan,
        "worst w1": visible.max(initial=0),
        "error": np.linalg.norm(np.cov(learnt) - np.cov(true)),
        "error floor": np.linalg.norm(np.cov(hidden) - np.cov(true)),
        "covers": np.mean(covers) if covers else np.nan,
        "check seconds": done.check_seconds,
    }
    return done.record(**{key: float(value) for key, value in figures.items()})


def _ratios(records: Sequence[Record], above: str, below: str) -> np.ndarray:
    return np.array([record.figure(above) / record.figure(below) for record in records])


def _mean(records: Sequence[Record], key: str) -> float:
    return float(np.mean([record.figure(key) for record in records]))
