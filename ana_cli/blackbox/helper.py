"""A process that makes runs for this one. A crash or a hang there costs only the run.

It leads a session of its own, with whatever the simulator starts. The whole session is ended when
the helper is closed, and also when this process dies, by `helper_main`'s watchdog.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from ana_cli.blackbox.command import LARGEST_OUTPUT, ending
from ana_cli.blackbox.helper_main import USERS_PATH, end_session
from ana_cli.blackbox.protocol import CRASH, TIME_LIMIT, Run
from ana_cli.errors import SimulatorError
from ana_cli.vocabulary import THREAD_COUNTS

TAIL = 600  # bytes from the end of what a failed run printed
_LOOK_SECONDS = 0.25


class Helper:
    """`task` is a pickled function from an item to a Run. The process starts when it is needed."""

    def __init__(
        self, task: bytes, time_limit: float | None = None, threads: int | None = None
    ) -> None:
        self._task, self._time_limit = task, time_limit
        self._counts = dict.fromkeys(THREAD_COUNTS, str(threads)) if threads else {}
        self._open: ExitStack | None = None
        self._is_ready = False

    @property
    def is_alive(self) -> bool:
        return self._open is not None and self._process.poll() is None

    def start(self) -> None:
        """Without waiting for it."""
        self.close()
        with ExitStack() as stack:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            self._log = stack.enter_context(Path(scratch, "log").open("a+b", buffering=0))
            (self._pipe, far), (watched, lifeline) = Pipe(), Pipe(duplex=False)
            stack.enter_context(self._pipe)
            stack.enter_context(lifeline)
            ends = far.fileno(), watched.fileno()
            paths = os.pathsep.join(map(os.path.abspath, sys.path))
            # `helper_main` puts the user's own path back, for the programs that it starts.
            own = {"PYTHONPATH": paths, USERS_PATH: json.dumps(os.environ.get("PYTHONPATH"))}
            with far, watched:
                self._process = subprocess.Popen(
                    [sys.executable, "-Pum", f"{__name__}_main", *map(str, ends), scratch],
                    stdin=subprocess.DEVNULL,
                    stdout=self._log,
                    stderr=self._log,
                    pass_fds=ends,
                    start_new_session=True,
                    env=self._counts | dict(os.environ) | own,
                )
            stack.callback(self._end_session)
            with suppress(OSError):  # its death is reported with its first run
                self._pipe.send_bytes(self._task)
            self._open, self._is_ready = stack.pop_all(), False

    def close(self) -> None:
        if self._open is not None:
            self._open.close()
            self._open = None

    def run(self, item: Any, is_abandoned: Callable[[], bool] = lambda: False) -> Run:
        if not self.is_alive:
            self.start()
        if not self._is_ready:
            if (loaded := self._reply(None, is_abandoned)).failure:
                self.close()
                raise SimulatorError(
                    f"The simulator could not be loaded in another process. {loaded.detail}"
                )
            self._is_ready = True
        self._log.truncate(0)
        with suppress(OSError):
            self._pipe.send(item)
        return self._reply(self._time_limit, is_abandoned)

    def tail(self) -> str:
        size = self._log.seek(0, os.SEEK_END)
        self._log.seek(max(size - TAIL, 0))
        return self._log.read(TAIL).decode(errors="replace").strip()

    def _reply(self, limit: float | None, is_abandoned: Callable[[], bool]) -> Run:
        began = time.monotonic()
        try:
            while not self._pipe.poll(min(limit or _LOOK_SECONDS, _LOOK_SECONDS)):
                if self._process.poll() is not None:  # and a child of its own holds the pipe
                    raise EOFError
                if os.fstat(self._log.fileno()).st_size > LARGEST_OUTPUT:
                    self._log.truncate(0)  # only its end is ever shown
                if is_abandoned() or (limit and time.monotonic() - began >= limit):
                    return self._lost(began, TIME_LIMIT, f"It was ended after {limit} s.")
            run: Run = pickle.loads(self._pipe.recv_bytes())
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
            return self._lost(began, CRASH, ending(self._process.returncode or 0))
        return self._with_tail(run) if run.failure else run

    def _lost(self, began: float, kind: str, detail: str) -> Run:
        run = self._with_tail(Run(None, time.monotonic() - began, kind, detail))
        self.close()
        return run

    def _with_tail(self, run: Run) -> Run:
        if not (tail := self.tail()):
            return run
        return run._replace(detail=f"{run.detail}\nThe end of its stderr: {tail}".strip())

    def _end_session(self) -> None:
        end_session(self._process.pid)
        self._process.wait()
