"""Progress of a fit inside someone else's program: on standard error, in a notebook, or not."""

import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Protocol

from rich.console import Console

from ana_cli.runs.wording import printable
from ana_cli.terminal.progress import Display, clock, position, runs_line, values

_QUIET_SECONDS = 5.0  # a log hears nothing of a fit that is shorter
_REDRAW_SECONDS = 0.25  # Jupyter limits the rate of a kernel's messages


class GuestDisplay(Protocol):
    def say(self, text: str) -> None: ...

    def fitting(self, max_iterations: int) -> AbstractContextManager[None]: ...

    def update(self, row: Mapping[str, float]) -> None: ...

    def show_runs(self, done: int, left: int, seconds_left: float) -> None: ...

    def acknowledge_stop(self) -> None: ...


def guest_display(progress: bool) -> GuestDisplay:
    if not progress:
        return _Silent()
    if Console().is_jupyter:
        return _Notebook()
    return Display(stderr=True, quiet_seconds=_QUIET_SECONDS)


class _Silent:
    def say(self, text: str) -> None:
        pass

    def fitting(self, max_iterations: int) -> AbstractContextManager[None]:
        return nullcontext()

    def update(self, row: Mapping[str, float]) -> None:
        pass

    def show_runs(self, done: int, left: int, seconds_left: float) -> None:
        pass

    def acknowledge_stop(self) -> None:
        pass


class _Notebook(_Silent):
    """One output that is replaced in place. rich's live display would need ipywidgets."""

    def __init__(self) -> None:
        self._output: Any = None
        self._limit, self._runs = 0, ""
        self._started = self._next_draw = 0.0

    def say(self, text: str) -> None:
        print(printable(text))

    @contextmanager
    def fitting(self, max_iterations: int) -> Iterator[None]:
        from IPython.display import DisplayHandle

        self._output, self._limit, self._started = DisplayHandle(), max_iterations, time.monotonic()
        self._output.display({"text/plain": position({}, max_iterations)}, raw=True)
        try:
            yield
        finally:
            self._output.update({"text/plain": ""}, raw=True)

    def show_runs(self, done: int, left: int, seconds_left: float) -> None:
        self._runs = runs_line(done, left, seconds_left)
        self.update({})

    def update(self, row: Mapping[str, float]) -> None:
        if (now := time.monotonic()) >= self._next_draw:
            self._next_draw = now + _REDRAW_SECONDS
            heading = f"{self._runs or position(row, self._limit)}  {clock(now - self._started)}"
            text = printable("\n  ".join([heading, *values(row)]))
            self._output.update({"text/plain": text}, raw=True)
