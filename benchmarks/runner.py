"""Runs the fits of every case: one that serves several, only once."""

import multiprocessing
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import track

from benchmarks.fits import Record, measure, seeded

T = TypeVar("T")
Overrides = tuple[str, ...]

FIRST_SEED = 8001  # lower seeds are for development, and none of their figures is published
TINY_ROWS = 60
TINY_FIT = ("solved.max_iterations=1", "solved.simulations=512", "alternating.max_iterations=5")


class Runner:
    def __init__(self, *, quick: bool = False, folder: Path = Path(), later: int = 0) -> None:
        self.quick, self.folder = quick, folder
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
        new = [call for call in calls if call not in self._known]
        self._known.update(zip(new, self.map(lambda call: judge(*call[1:]), new), strict=True))
        return [self.keep(self._known[call]) for call in calls]

    def map(self, function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
        """With a progress bar, unless cases share the terminal."""
        is_shown = sys.stderr.isatty() and multiprocessing.parent_process() is None
        calls, console = list(zip(*arguments, strict=True)), Console(stderr=True)
        shown = track(calls, "Fitting", console=console, transient=True, disable=not is_shown)
        return [function(*each) for each in shown]

    def keep(self, record: Record) -> Record:
        self.log.append(asdict(record))
        return record

    def note(self, **values: Any) -> None:
        """Keep these, and show them, as a long case gives no table until it ends."""
        self.log.append(values)
        print(values, file=sys.stderr, flush=True)
