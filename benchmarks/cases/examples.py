"""The simulators in examples/, each judged by the answer in its truth.py."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType

import numpy as np
import torch

from ana_cli.result import Estimate
from benchmarks import measures
from benchmarks.fits import C2ST_DRAWS, Fit, Record, fit, seeded, warm_up
from benchmarks.runner import TINY_ROWS, Runner
from benchmarks.tables import COST, Table, cost, each
from examples.make_data import FOLDER, load_truth, write_data

FROM_MLE, OF_LAW, OF_DATA = "distance from the MLE", "C2ST of the law", "C2ST of the data"
# What is measured, its limit, and the limit on time as a multiple of the bimodal fit's.
TARGETS = {
    "ckls": (FROM_MLE, 0.3, None),
    "merton": (FROM_MLE, 1, None),
    "pharmacokinetics": (OF_LAW, 0.55, None),
    "two_moons": (OF_DATA, 0.51, 10),
    "inverse_kinematics": (OF_DATA, 0.51, 10),
    "slcp": (OF_DATA, 0.52, 10),
}
SEEDS = 3
_HELD_OUT = 1000  # added to a seed, for draws that no fit has seen


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    bimodal: list[Record] = []
    found: dict[str, list[Record]] = {name: [] for name in TARGETS}
    for seed in runner.seeds(SEEDS):  # in turns, so that a busy moment falls on all alike
        overrides = runner.sized(seeded("problem=bimodal", seed))
        bimodal.append(runner.keep(fit(overrides).record()))
        for name, records in found.items():
            records.append(runner.keep(measure_example(name, seed, runner)))

    accuracy = Table(
        "Examples",
        "The distance is the largest over the scalars, in the MLE's standard errors. C2ST is as "
        "for the joint laws, against fresh draws of the true law or fresh observations.",
        ["Example", "Figure", "By seed", "Sliced W1"],
    )
    speed = Table(
        "Time of the examples",
        "Beside the default bimodal fit, timed in turns with them.",
        ["Fit", "Seconds, by seed", *COST, "Ratio"],
    )
    speed.add("bimodal", [record.seconds for record in bimodal], *cost(bimodal), 1.0)
    for name, (figure, most, slowest) in TARGETS.items():
        records = found[name]
        values = [record.figure(figure) for record in records]
        met = measures.largest(values) <= most
        cells = each(values, ".3f"), each((record.figure("sliced") for record in records), ".3f")
        accuracy.add(name, figure, *cells, target=f"each at most {most}", met=met)
        ratio = cost(records)[1] / cost(bimodal)[1]
        cells = name, [record.seconds for record in records], *cost(records), ratio
        if slowest:
            speed.add(*cells, target=f"at most {slowest}", met=ratio <= slowest)
        else:
            speed.add(*cells)
    yield accuracy
    yield speed


def measure_example(name: str, seed: int, runner: Runner, *further: str) -> Record:
    """One fit of an example, with the figure that TARGETS names for it."""
    overrides = runner.sized([f"seed={seed}", *further], rows=False)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, f"{name}.csv")
        columns = write_data(name, path, runner.size(None, 4 * TINY_ROWS), seed)
        done = fit([f"data.path={path}", *overrides], FOLDER / name / "problem.yaml")
    record, truth, figure = done.record(), load_truth(name), TARGETS[name][0]
    record.overrides = " ".join([f"--config examples/{name}/problem.yaml", *overrides])
    if record.status == "failed":
        return record
    if figure == FROM_MLE:
        mle = truth.maximum_likelihood(columns)
        record.reference = {key: Estimate(value, error) for key, (value, error) in mle.items()}
        record.figures[figure] = measures.largest([record.distance_from_mle(key) for key in mle])
    else:
        sides = _laws if figure == OF_LAW else _data
        learnt, true = sides(done, truth, runner.size(C2ST_DRAWS, 50), seed + _HELD_OUT)
        record.figures[figure] = measures.c2st(learnt, true, runner.jobs)
        record.figures["sliced"] = measures.largest_sliced_wasserstein(learnt, true)
    return record


def _laws(done: Fit, truth: ModuleType, size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    learnt, true = done.result.sample(size, seed), truth.draw_parameters(size, seed)
    return _rows({name: learnt[name] for name in true}), _rows(true)


def _data(done: Fit, truth: ModuleType, size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    problem = done.assembly.problem
    known = {name: np.full(size, value) for name, value in problem.known.items()}
    theta = {name: torch.tensor(x) for name, x in (known | done.result.sample(size, seed)).items()}
    w = np.random.default_rng([seed, 2]).standard_normal((size, problem.noise_dim))
    return problem.simulate(torch.tensor(w), theta).numpy(), _rows(truth.observe(size, seed))


def _rows(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.column_stack(list(columns.values()))
