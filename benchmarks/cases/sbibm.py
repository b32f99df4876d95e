"""The tasks of sbibm, with the noise taken from w."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.fits import warm_up
from benchmarks.gauntlet import sbibm
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

OBSERVATIONS = 1, 4  # of the first five, the fourth is the hardest for a learnt likelihood
C2ST, SECONDS, BEHIND = 0.55, 90, 0.03


def run(runner: Runner) -> Iterator[Table]:
    yield tasks(runner, "numpy")


def tasks(runner: Runner, backend: str) -> Table:
    """It needs the unpacked wheel that ANA_SBIBM names."""
    note = "C2ST is the accuracy of sbibm's classifier against its reference draws: 0.5 is exact."
    if backend == "rng":
        note = "On a budget of 100,000 simulations. Published is the best mean in sbibm's paper."
    columns = ["Task", "Likelihood", "C2ST, by observation", "Mean", "Published", "Most seconds"]
    table = Table(f"sbibm, with `backend={backend}`", note, columns)
    warm_up()
    for name, task in sbibm.TASKS.items() if sbibm.folder() else ():
        scores, seconds = [], []
        for number in runner.size(OBSERVATIONS, [1]):
            (observed, reference), began = sbibm.observation(name, number), time.perf_counter()
            result = task.fit(observed, runner.first_seed + number, backend)
            seconds.append(time.perf_counter() - began)
            scores.append(sbibm.c2st(reference, result.posterior(len(reference)).to_numpy()))
            runner.note(task=name, c2st=scores[-1], seconds=seconds[-1], warnings=result.warnings)
        mean, target = float(np.mean(scores)), f"{C2ST}, in {SECONDS} s"
        met = mean <= C2ST and max(seconds) < SECONDS
        if backend == "rng":
            met, target = mean <= task.published + BEHIND, f"within {BEHIND} of the published"
        cells = result.sampler.likelihood, each(scores, ".3f"), mean, task.published, max(seconds)
        table.add(name, *cells, target=target, met=met)
    return table
