"""Runs the fits of every case: each only once, and in parallel unless it is timed."""

import multiprocessing
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import track

from benchmarks.fits import Record, measure, seeded

T = TypeVar("T")
Overrides = tuple[str, ...]

FIRST_SEED = 7001  # lower seeds are for development, and none of their figures is published
TINY_ROWS = 60
TINY_FIT = ("solved.max_iterations=1", "solved.simulations=512", "alternating.max_iterations=5")


class Runner:
    def __init__(
        self, *, quick: bool = False, jobs: int = 1, folder: Path = Path(), later: int = 0
    ) -> None:
        self.quick, self.jobs, self.folder = quick, jobs, folder
        self.first_seed = FIRST_SEED + later
        self.log: list[dict[str, Any]] = []  # every value behind the tables of the current case
        self._known: dict[tuple[Any, ...], Record] = {}

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def seeds(self, count: int) -> range:
        return range(self.first_seed, self.first_seed + self.size(count, 1))

    def sized(self, overrides: Sequence[str], *, rows: bool = True) -> Overrides:
        """In a quick run, cut down to a tiny fit and, unless `rows` is False, to tiny data."""
        tiny = (*TINY_FIT, f"data.size={TINY_ROWS}") if rows else TINY_FIT
        return (*overrides, *self.size((), tiny))

    def over_seeds(
        self, overrides: str, count: int, judge: Callable[..., Record] = measure, *extra: Any
    ) -> list[Record]:
        """`judge(overrides, *extra)` for each of `count` data sets, or what it gave before."""
        calls = [(judge, self.sized(seeded(overrides, seed)), *extra) for seed in self.seeds(count)]
        if new := [call for call in calls if call not in self._known]:
            shown = track(
                self._results(new),
                overrides[:50].replace("[", r"\["),
                len(new),
                console=Console(stderr=True),
                transient=True,
                disable=not sys.stderr.isatty(),
            )
            self._known.update(zip(new, shown, strict=True))
        return [self.keep(self._known[call]) for call in calls]

    def map(self, function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
        """For untimed work that needs no overrides."""
        return list(self._results([(function, *each) for each in zip(*arguments, strict=True)]))

    def keep(self, record: Record) -> Record:
        self.log.append(asdict(record))
        return record

    def note(self, **values: Any) -> None:
        """Keep these, and show them, as a long case gives no table until it ends."""
        self.log.append(values)
        print(values, file=sys.stderr, flush=True)

    def _results(self, calls: list[tuple[Any, ...]]) -> Iterator[Any]:
        if self.jobs == 1 or len(calls) == 1:
            yield from map(_call, calls)
        else:
            yield from self._pool.map(_call, calls)

    def __enter__(self) -> "Runner":
        # Forking a process that has run torch can hang. Workers start at their first task.
        self._pool = ProcessPoolExecutor(self.jobs, multiprocessing.get_context("spawn"))
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)


def _call(call: tuple[Any, ...]) -> Any:
    judge, *arguments = call
    return judge(*arguments)
