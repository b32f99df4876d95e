"""The coverage of Heston and Ricker, written as one step. Their filters are slow."""

from collections.abc import Iterator

from benchmarks.cases.step_coverage import Designs, coverage
from benchmarks.gauntlet import steps
from benchmarks.runner import Runner
from benchmarks.tables import Table

DESIGNS: Designs = {"Ricker": (steps.ricker, 10, 50), "Heston": (steps.heston, 10, 40)}


def run(runner: Runner) -> Iterator[Table]:
    yield coverage(runner, DESIGNS, "Ricker and Heston as steps", "On 190 and 1,990 steps.")
