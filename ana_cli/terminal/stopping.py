"""Turn Ctrl-C, its kin and a time limit into a request that a fit answers between iterations."""

import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any

from ana_cli.result import Result

_LOOK_SECONDS = 0.2  # between looks at the flag file, which may lie on a network disk
_ECHO_SECONDS = 0.5  # wrappers such as `timeout` deliver one signal twice


class Deadline:
    """A time limit, counted from now. None is no limit."""

    def __init__(self, seconds: float | None) -> None:
        self._seconds, self._began = seconds, time.monotonic()

    @property
    def has_passed(self) -> bool:
        return self._seconds is not None and time.monotonic() - self._began >= self._seconds

    def explain(self, result: Result) -> None:
        """The engine knows only that it was asked to stop."""
        if result.status == "interrupted" and self.has_passed:
            result.message = f"it reached the time limit of {self._seconds:g} s."


class StopRequest:
    """While entered, a first signal asks to stop, and a second Ctrl-C stops at once.

    The processes of a sweep share a `flag` file: the one that `leads` makes it, and all obey it.
    """

    def __init__(
        self,
        flag: Path | None = None,
        *,
        leads: bool = False,
        on_ctrl_c: Callable[[], None] = lambda: None,
    ) -> None:
        self._flag, self._leads, self._on_ctrl_c = flag, leads, on_ctrl_c
        self._next_look = 0.0
        self._asked_at: float | None = None
        self._previous: dict[int, Any] = {}
        self._postponed_exit: SystemExit | None = None
        self.terminated = False

    @property
    def requested(self) -> bool:
        now = time.monotonic()
        if self._asked_at is None and self._flag is not None and now >= self._next_look:
            self._next_look = now + _LOOK_SECONDS
            self._asked_at = now if os.path.exists(self._flag) else self._asked_at
        return self._asked_at is not None

    def __enter__(self) -> "StopRequest":
        if threading.current_thread() is threading.main_thread():
            handlers = self._handlers().items()
            self._previous = {number: signal.signal(number, new) for number, new in handlers}
        return self

    def _handlers(self) -> dict[signal.Signals, Callable[[int, FrameType | None], None]]:
        handlers: dict[signal.Signals, Any] = {signal.SIGINT: self._ask, signal.SIGTERM: self._ask}
        if os.name == "posix":
            if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
                handlers[signal.SIGHUP] = self._ask
            for number in (signal.SIGUSR1, signal.SIGUSR2):
                if callable(signal.getsignal(number)):
                    handlers[number] = self._pass_on
        return handlers

    def __exit__(self, *_: object) -> None:
        for number, previous in self._previous.items():
            signal.signal(number, previous or signal.SIG_DFL)
        if self._postponed_exit is not None:
            raise self._postponed_exit

    def _ask(self, number: int, frame: FrameType | None) -> None:
        self.terminated |= number == signal.SIGTERM
        if self._leads and self._flag is not None:
            with suppress(OSError):
                self._flag.touch()
        if self._asked_at is None:
            self._asked_at = time.monotonic()
            if number == signal.SIGINT:
                self._on_ctrl_c()
        elif number == signal.SIGINT and time.monotonic() > self._asked_at + _ECHO_SECONDS:
            raise KeyboardInterrupt

    def _pass_on(self, number: int, frame: FrameType | None) -> None:
        """submitit's handler requeues the job and exits. The exit waits until the run is saved."""
        try:
            self._previous[number](number, frame)
        except SystemExit as request:
            self._postponed_exit = request
        except Exception:  # it may not be requeued again, so saving matters all the more
            self.terminated = True
        else:
            return
        self._asked_at = time.monotonic()


class CtrlC(StopRequest):
    """For a fit inside another program, which keeps its other signals and any handler it has."""

    def _handlers(self) -> dict[signal.Signals, Callable[[int, FrameType | None], None]]:
        is_pythons_own = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        return {signal.SIGINT: self._ask} if is_pythons_own else {}
