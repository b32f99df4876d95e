"""What a run prints: a live display on a terminal, and plain lines in a log."""

import math
import os
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from ana_cli.result import Result
from ana_cli.runs import wording
from ana_cli.terminal.summary import print_line, print_summary
from ana_cli.vocabulary import PROGRESS_COLUMNS

_LONGEST_SILENCE = 30.0  # seconds between two lines of a log
_STOPPING = "Stopping. Press Ctrl-C again to quit at once."
_NOT_VALUES = ("iteration", "seconds")


def position(row: Mapping[str, float], limit: int) -> str:
    return f"Iteration {int(row['iteration']):,} of at most {limit:,}" if row else "Starting"


def values(row: Mapping[str, float]) -> list[str]:
    """The losses and the first few scalars."""
    texts = {
        name: f"{name} {value:.5g}"
        for name, value in row.items()
        if name not in _NOT_VALUES and not math.isnan(value)
    }
    losses = [texts.pop(name) for name in PROGRESS_COLUMNS if name in texts]
    return losses + wording.first_few(list(texts.values()))


def runs_line(done: int, left: int, seconds_left: float) -> str:
    to_go = f", up to {left:,} left, about {clock(seconds_left)} to go" * bool(left)
    return f"{done:,} run{'s' * (done != 1)} done{to_go}"


def clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return (
        f"{minutes}:{rest:02d}"
        if minutes < 60
        else f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"
    )


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A reader that leaves, as `head` does, must not cost the fit."""
        self.quiet = True
        os.dup2(
            os.open(os.devnull, os.O_WRONLY), (sys.stderr if self.stderr else sys.stdout).fileno()
        )


class Display:
    """Prints text, never markup. A `label` marks the lines of a job that shares its output.

    A log gets no line of progress during the first `quiet_seconds` of a fit.
    """

    def __init__(self, label: str = "", *, stderr: bool = False, quiet_seconds: float = 0) -> None:
        # Two live displays would draw over each other.
        is_shared = label or threading.current_thread() is not threading.main_thread()
        self.console = _Console(force_terminal=False if is_shared else None, stderr=stderr)
        self._quiet_seconds = quiet_seconds
        self._label = label
        self._row: Mapping[str, float] = {}
        self._limit, self._runs = 0, ""
        self._is_drawing = self._is_stopping = False
        self._started = self._next_line = 0.0
        self._is_live = self.console.is_terminal and not self.console.is_dumb_terminal
        self._spinner = Spinner("dots" if self.console.encoding.startswith("utf") else "line")

    def say(self, text: str, style: str = "") -> None:
        for line in text.split("\n"):
            print_line(self.console, self._label + line, style)

    def warn(self, text: str) -> None:
        self.say(f"Warning: {text}", "yellow")

    def show_result(self, result: Result) -> None:
        if self._label:
            self.say(wording.verdict(result).headline)
        else:
            self.say("")
            print_summary(self.console, result)

    @contextmanager
    def fitting(self, max_iterations: int) -> Iterator[None]:
        self._row, self._limit, self._runs = {}, max_iterations, ""
        self._started = time.monotonic()
        self._next_line = self._started + self._quiet_seconds
        if not self._is_live:
            yield
            return
        self._is_drawing = True
        try:
            with Live(
                console=self.console,
                get_renderable=self._render,
                transient=True,
                redirect_stdout=sys.stdout.isatty(),  # what is bound for a file must get there
            ):
                yield
        finally:
            self._is_drawing = False

    def acknowledge_stop(self) -> None:
        """Called in a signal handler, where print is not safe."""
        self._is_stopping = True
        if not self._is_drawing:
            with suppress(OSError):
                os.write(2, f"\n{_STOPPING}\n".encode())

    def update(self, row: Mapping[str, float]) -> None:
        """Cheap enough for every iteration: drawing happens in a thread of its own."""
        self._row = row
        self._log()

    def show_runs(self, done: int, left: int, seconds_left: float) -> None:
        """From now on they stand in the place of the iterations."""
        self._runs = runs_line(done, left, seconds_left)
        self._log()

    def _position(self) -> str:
        return self._runs or position(self._row, self._limit)

    def _log(self) -> None:
        if not self._is_live and (now := time.monotonic()) >= self._next_line:
            self._next_line = now + min(max(now - self._started, 1), _LONGEST_SILENCE)
            self.say(": ".join(filter(None, [self._position(), ", ".join(values(self._row))])))

    def _render(self) -> RenderableType:
        heading = f"{self._position()}  {clock(time.monotonic() - self._started)}"
        self._spinner.update(text=Text(heading, "bold"))
        lines = (Text(f"  {self._encodable(value)}") for value in values(self._row))
        return Group(self._spinner, *lines, *[Text(_STOPPING, "yellow")] * self._is_stopping)

    def _encodable(self, text: str) -> str:
        encoding = self.console.encoding
        return wording.printable(text).encode(encoding, "backslashreplace").decode(encoding)
