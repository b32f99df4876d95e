"""Joint laws of (mu, sigma), and the simulators in examples/, each judged by its truth.py."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType

import numpy as np
import torch

from ana_cli.result import Estimate
from benchmarks import measures
from benchmarks.fits import C2ST_DRAWS, Fit, Record, fit, warm_up
from benchmarks.runner import TINY_ROWS, Runner
from benchmarks.tables import Table, each, median_seconds
from examples.make_data import FOLDER, load_truth, write_data

FROM_MLE, OF_LAW, OF_DATA = "distance", "C2ST of the law", "C2ST of the data"
# What is measured, and its limit.
JOINT_LAWS = {"gaussian_2d": 0.55, "dirichlet_111": 0.53, "dirichlet_123": 0.53}
TARGETS = {
    "ckls": (FROM_MLE, 0.3),
    "merton": (FROM_MLE, 1),
    "pharmacokinetics": (OF_LAW, 0.55),
    "two_moons": (OF_DATA, 0.51),
    "inverse_kinematics": (OF_DATA, 0.51),
    "slcp": (OF_DATA, 0.52),
}
SEEDS = 2
_HELD_OUT = 1000  # added to a seed, for draws that no fit has seen


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    table = Table(
        "Joint laws and the examples",
        f"C2ST is the 5-fold accuracy of a random forest on {C2ST_DRAWS:,} draws a side: at 0.5 it "
        "cannot tell them apart. It can miss a shift of 0.3 spreads, so beside it is the largest "
        "W1 along the axes and 100 lines, in spreads. The last three are as in Vetter et al. 2024.",
        ["Problem", "Figure", "By seed", "Sliced W1", "Seconds"],
    )

    def add(name: str, figure: str, most: float, records: list[Record]) -> None:
        values, sliced = ([one.figure(key) for one in records] for key in (figure, "sliced"))
        cells = figure, each(values, ".3f"), each(sliced, ".3f"), median_seconds(records)
        table.add(name, *cells, target=f"{most}", met=measures.largest(values) <= most)

    draws = runner.size(C2ST_DRAWS, 50)
    for law, most in JOINT_LAWS.items():
        add(
            law, OF_LAW, most, runner.over_seeds(f"problem=poisson law={law}", SEEDS, _joint, draws)
        )
    for name, target in TARGETS.items():
        add(name, *target, [runner.keep(_example(name, s, runner)) for s in runner.seeds(SEEDS)])
    yield table


def _joint(overrides: Sequence[str], draws: int) -> Record:
    done = fit(overrides)
    figures = done.joint_figures(draws)
    return done.record(**{OF_LAW: figures["c2st"], "sliced": figures["sliced"]})


def _example(name: str, seed: int, runner: Runner) -> Record:
    """One fit of an example, with the figure that TARGETS names for it."""
    overrides = runner.sized([f"seed={seed}"], rows=False)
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
        record.figures[figure] = measures.c2st(learnt, true)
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
