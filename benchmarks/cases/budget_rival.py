"""Black boxes by ANA and by pyABC's ABC-SMC, on one budget of runs."""

import importlib.util
from collections.abc import Iterator

import numpy as np

from benchmarks.cases.other_tools import abc_mean
from benchmarks.gauntlet.black_boxes import OWN_RANDOMNESS
from benchmarks.gauntlet.case import Case
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

DATA_SETS, POPULATION = 5, 20
PRIOR = 0.5, 1.5  # times the truth: far more than ANA is told


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Beside pyABC",
        "The rms distance from the exact MLE, in its errors, by scalar. Runs are medians.",
        ["Model", "ANA", "Its runs", "pyABC", "Its runs"],
    )
    if not importlib.util.find_spec("pyabc"):
        yield Table(table.title, 'Skipped: it needs pip install ".[compare]".', [])
        return
    for name, make in OWN_RANDOMNESS.items():
        found = []
        for seed in runner.seeds(DATA_SETS):
            case = make(seed)
            (values, errors), result = case.reference(), case.fit(seed)
            ours = [one.estimate for one in result.parameters.values()], result.simulations
            found.append(
                [[runs, *(x - values) / errors] for x, runs in (ours, by_pyabc(case, seed))]
            )
            runner.log.append({"design": name, "seed": seed, "figures": found[-1]})
        rms, runs = np.sqrt(np.square(found).mean(axis=0))[:, 1:], np.median(found, axis=0)[:, 0]
        cells = [cell for tool in (0, 1) for cell in (each(rms[tool], ".2f"), round(runs[tool]))]
        table.add(name, *cells, target="ANA is closer", met=(rms[0] < rms[1]).all())
    yield table


def summaries(y: np.ndarray) -> np.ndarray:
    """Of each column: its mean, its spread, its share of zeros, and its octiles."""
    octiles = np.quantile(y, np.arange(1, 8) / 8, axis=0)
    return np.hstack([y.mean(axis=0), y.std(axis=0), (y == 0).mean(axis=0), octiles.ravel()])


def by_pyabc(case: Case, seed: int) -> tuple[np.ndarray, int]:
    rng, known, rows = np.random.default_rng(seed), case.arguments.get("values", {}), len(case.data)

    def simulate(theta: dict[str, float]) -> np.ndarray:
        return summaries(
            np.array([case.simulate(dict(theta) | known, rng) for _ in range(rows)], float)
        )

    prior = dict(zip(case.arguments["scalars"], np.outer(case.truth, PRIOR), strict=True))
    mean, data_sets = abc_mean(
        simulate, summaries(case.data), prior, POPULATION, case.arguments["budget"] // rows, seed
    )
    return mean, data_sets * rows
