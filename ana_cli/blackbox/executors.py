"""Where runs are made: in this process, in one helper, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from ana_cli.blackbox.helper import Helper
from ana_cli.blackbox.programs import Batched
from ana_cli.blackbox.protocol import Executor, Run
from ana_cli.blackbox.shipping import packed
from ana_cli.errors import InputError

BATCH = 4096  # runs


@dataclass(frozen=True)
class Placement:
    workers: int | None = None
    scheduler: Any = None  # an address, or a distributed.Client
    time_limit: float | None = None  # seconds for one run
    threads: int = 1  # of each local worker's libraries

    @property
    def is_cluster(self) -> bool:
        return self.workers is not None or self.scheduler is not None


@dataclass(frozen=True)
class _InTurn:
    run: Callable[[Any], Run]
    width, has_workers = 1, True

    def map(self, items: Sequence[Any], must_stop: Callable[[], bool]) -> Iterator[tuple[int, Run]]:
        for index, item in enumerate(items):
            if must_stop():
                return
            yield index, self.run(item)


@dataclass(frozen=True)
class InBatches:
    program: Batched
    width, has_workers = 1, True

    def map(self, items: Sequence[Any], must_stop: Callable[[], bool]) -> Iterator[tuple[int, Run]]:
        """Runs of one length go together. A batch is finished before a stop, and so replays."""
        by_steps: dict[int | None, list[int]] = {}
        for index, item in enumerate(items):
            by_steps.setdefault(item.steps, []).append(index)
        for own in by_steps.values():
            for at in (own[first : first + BATCH] for first in range(0, len(own), BATCH)):
                if must_stop():
                    return
                yield from zip(at, self.program.runs([items[j] for j in at]), strict=True)


@contextmanager
def executor_for(
    task: Callable[[Any], Run], where: Placement, say: Callable[[str], None], apart: bool = False
) -> Iterator[Executor]:
    """`apart` asks for a helper even without a time limit."""
    if where.is_cluster:
        try:
            from ana_cli.blackbox.cluster import on_cluster
        except ModuleNotFoundError as error:
            raise InputError(
                "workers and scheduler need Dask, which is not installed. In ANA's source folder, "
                'run: pip install ".[dask]"'
            ) from error
        with on_cluster(
            packed(task), where.workers, where.scheduler, where.time_limit, say, where.threads
        ) as one:
            yield one
    elif apart or where.time_limit:
        with closing(Helper(packed(task), where.time_limit)) as helper:
            yield _InTurn(helper.run)
    else:
        yield _InTurn(task)
