"""The coverage of Ricker's chaotic map, written as one step. Its filter is slow."""

from collections.abc import Iterator

from benchmarks.cases.step_coverage import coverage
from benchmarks.gauntlet import steps
from benchmarks.runner import Runner
from benchmarks.tables import Table

DATA_SETS = 50


def run(runner: Runner) -> Iterator[Table]:
    designs = {"Ricker": (steps.ricker, 10, DATA_SETS)}
    yield coverage(runner, designs, "A chaotic map as a step", "On 190 counts, and 10 more.")
