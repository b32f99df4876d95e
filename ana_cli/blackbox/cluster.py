"""Runs on Dask. Each carries its own seed, so it is the same wherever and however often it runs."""

import asyncio
import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import dask.config
from distributed import Client, KilledWorker, LocalCluster
from distributed.comm import CommClosedError

from ana_cli.blackbox import worker
from ana_cli.blackbox.helper import Helper
from ana_cli.blackbox.protocol import CRASH, Run
from ana_cli.errors import AnaError, InputError

TASK_SECONDS = 0.5  # quicker runs share a task, which costs Dask a few milliseconds
CONNECT_SECONDS, LOOK_SECONDS = 10.0, 0.5
REVIVALS = 5  # for each local worker


@contextmanager
def on_cluster(
    task: bytes,
    workers: int | None,
    scheduler: Any,
    time_limit: float | None,
    say: Callable[[str], None],
    threads: int = 1,
) -> Iterator["Cluster"]:
    with ExitStack() as stack:
        local: list[Helper] = []
        if workers is not None:
            scheduler = stack.enter_context(_local_scheduler()).scheduler_address
            for _ in range(workers):
                serving = pickle.dumps(worker.LocalWorker(scheduler))
                local.append(stack.enter_context(closing(Helper(serving, threads=threads))))
                local[-1].start()
        client = scheduler
        if isinstance(scheduler, str):
            client = stack.enter_context(_connect(scheduler))
        elif not isinstance(scheduler, Client):
            raise InputError("scheduler must be an address, as tcp://host:8786, or a Dask Client.")
        name = f"ana-{uuid.uuid4().hex}"
        try:
            client.register_plugin(worker.Simulator(task, time_limit), name=name)
            client.register_plugin(worker.Undertaker(name, client.id), name=name)
        except Exception as error:  # whatever a worker raised
            raise _broken(error) from error
        stack.callback(_unregister, client, name)
        yield Cluster(client, name, local, say)


def _local_scheduler() -> LocalCluster:
    """Its workers are helpers: Dask's own would import the user's script again."""
    with dask.config.set(worker.UNWATCHED):
        return LocalCluster(
            n_workers=0,
            processes=True,
            host=worker.LOOPBACK,
            dashboard_address=f"{worker.LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error


def _unregister(client: Client, name: str) -> None:
    if client.status == "running":
        with suppress(Exception):  # the answer must not be lost to a cluster that is going down
            client.unregister_worker_plugin(name)
            client.unregister_scheduler_plugin(name)


def _broken(error: BaseException) -> AnaError:
    return InputError(
        f"The Dask cluster failed: {type(error).__name__}: {error}. Its scheduler and workers "
        "need this version of ANA, and the libraries that the simulator imports."
    )


def _lost() -> AnaError:
    return InputError("The Dask scheduler no longer answers, or has cancelled the fit's tasks.")


class Cluster:
    def __init__(
        self, client: Client, plugin: str, local: list[Helper], say: Callable[[str], None]
    ) -> None:
        self._client, self._plugin, self._local, self._say = client, plugin, local, say
        self._revivals, self._threads, self._next_look = REVIVALS * len(local), -1, 0.0
        self._runs, self._seconds = 0, 0.0

    @property
    def width(self) -> int:
        return max(len(self._local), self._threads, 1)

    @property
    def has_workers(self) -> bool:
        return self._threads != 0

    def map(self, items: Sequence[Any], must_stop: Callable[[], bool]) -> Iterator[tuple[int, Run]]:
        """Few tasks are out at a time, so that little is lost at a kill or awaited at a stop."""
        pending: dict[Future[list[Run]], int] = {}
        sent = 0
        while pending or (sent < len(items) and not must_stop()):
            self._look_after_workers()
            if must_stop() and not self._threads:
                return
            pace = self._seconds / self._runs if self._runs else TASK_SECONDS
            # An adaptive cluster starts its first worker only once it has a task.
            room = max(self._threads, 1) * (1 if pace > TASK_SECONDS else 2) - len(pending)
            while room > 0 and sent < len(items) and not must_stop():
                fair = (len(items) - sent) // (2 * self.width)
                some = items[sent : sent + max(min(int(TASK_SECONDS / (pace + 1e-9)), fair), 1)]
                pending[self._submit(some)] = sent
                sent, room = sent + len(some), room - 1
            for first, runs in self._finished(pending):
                self._runs += len(runs)
                self._seconds += sum(run.seconds for run in runs)
                yield from enumerate(runs, first)

    def _submit(self, items: Sequence[Any]) -> Future[list[Run]]:
        """Done once the runs are here, and not when a worker has them, for it may die with them.

        They are fetched on Dask's loop. This thread must stay free to revive workers and to stop.
        """
        task = self._client.submit(worker.run_some, self._plugin, pickle.dumps(items), pure=False)

        async def fetch() -> list[Run]:
            try:
                return await self._client.gather(task, asynchronous=True)
            except KilledWorker:
                return [Run(None, 0.0, CRASH, "Every Dask worker that took it died.")] * len(items)

        tornado_loop: Any = self._client.loop
        return asyncio.run_coroutine_threadsafe(fetch(), tornado_loop.asyncio_loop)

    def _finished(self, pending: dict[Future[list[Run]], int]) -> Iterator[tuple[int, list[Run]]]:
        if not pending:
            time.sleep(LOOK_SECONDS / 10)
        for future in wait(pending, LOOK_SECONDS, FIRST_COMPLETED).done:
            try:
                runs = future.result()
            except AnaError:
                raise
            except (CancelledError, CommClosedError) as error:
                raise _lost() from error
            except Exception as error:  # whatever a worker raised
                raise _broken(error) from error
            yield pending.pop(future), runs

    def _look_after_workers(self) -> None:
        if time.monotonic() < self._next_look and self._threads >= len(self._local):
            return
        for helper in (one for one in self._local if not one.is_alive):
            if (revivals := self._revivals) == 0:
                raise InputError(f"The local workers keep dying. {helper.tail()}")
            self._revivals = revivals - 1
            helper.start()
        try:
            threads = sum(self._client.nthreads().values())
        except Exception as error:
            raise _lost() from error
        if not threads and self._threads and not self._local:
            self._say("The Dask cluster has no workers. Waiting for one.")
        self._threads, self._next_look = threads, time.monotonic() + LOOK_SECONDS
