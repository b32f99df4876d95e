"""What happens on a Dask worker. Each of its threads leaves the runs to a helper.

So a solver that crashes, hangs or holds the interpreter's lock cannot take the worker down.
"""

import asyncio
import pickle
import threading
from typing import Any

import dask.config
from distributed import Scheduler, SchedulerPlugin, Worker, WorkerPlugin, get_worker

from ana_cli.blackbox.helper import Helper
from ana_cli.blackbox.protocol import Run

LOOPBACK = "127.0.0.1"
# A local cluster has no dashboard to feed, and its sampling would take the solver's cores.
UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


class Simulator(WorkerPlugin):
    """A plugin reaches every worker, those that join later too, and ties no task to one of them."""

    def __init__(self, task: bytes, time_limit: float | None) -> None:
        self._task, self._time_limit = task, time_limit
        self._helpers: dict[int, Helper] = {}
        self.is_over = False

    def helper(self) -> Helper:
        return self._helpers.setdefault(threading.get_ident(), Helper(self._task, self._time_limit))

    def teardown(self, worker: Worker) -> None:
        self.is_over = True
        for helper in list(self._helpers.values()):
            helper.close()


class Undertaker(SchedulerPlugin):
    """A fit that is killed cannot take its plugin off the workers, so the scheduler does."""

    def __init__(self, plugin: str, client: str) -> None:
        self._plugin, self._client = plugin, client

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self._client:
            scheduler.loop.add_callback(self._clear, scheduler)

    async def _clear(self, scheduler: Scheduler) -> None:
        scheduler.remove_plugin(self._plugin)
        if self._plugin in scheduler.worker_plugins:
            await scheduler.unregister_worker_plugin(None, self._plugin)


def run_some(plugin: str, items: bytes) -> list[Run]:
    """The `items` come pickled, or Dask would search them for keys and tasks."""
    worker = get_worker()
    simulator, key = worker.plugins[plugin], worker.get_current_task()
    assert isinstance(simulator, Simulator)

    def is_abandoned() -> bool:
        """As when the fit was killed, and the scheduler let go of its tasks."""
        state = getattr(worker.state.tasks.get(key), "state", "cancelled")
        return simulator.is_over or state == "cancelled"

    helper, runs = simulator.helper(), []
    for item in pickle.loads(items):
        if not is_abandoned():
            runs.append(helper.run(item, is_abandoned))
        if is_abandoned():
            helper.close()
            raise InterruptedError  # no failure of the run, should the task be wanted again
    return runs


class LocalWorker:
    """Unpickling it serves the scheduler until the end, so a helper can be a local worker."""

    def __init__(self, address: str) -> None:
        self._address = address

    def __reduce__(self) -> tuple[Any, ...]:
        return _serve, (self._address,)


def _serve(address: str) -> None:
    async def serve() -> None:
        local: dict[str, Any] = {
            "host": LOOPBACK,
            "dashboard": False,
            "dashboard_address": f"{LOOPBACK}:0",
        }
        async with Worker(address, nthreads=1, memory_limit=0, **local) as worker:
            await worker.finished()

    with dask.config.set(UNWATCHED):
        asyncio.run(serve())
    raise SystemExit
