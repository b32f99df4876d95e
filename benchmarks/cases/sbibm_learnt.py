"""The tasks of sbibm, as simulators with their own randomness."""

from collections.abc import Iterator

from benchmarks.cases.sbibm import tasks
from benchmarks.runner import Runner
from benchmarks.tables import Table


def run(runner: Runner) -> Iterator[Table]:
    yield tasks(runner, "rng")
