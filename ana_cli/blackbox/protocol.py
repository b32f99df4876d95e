"""One run: what is asked, what comes back, and the ways in which it fails."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ana_cli.errors import describe_failure

ERROR, CRASH, TIME_LIMIT = "error", "crash", "time limit"
NOT_FINITE, GARBAGE = "NaN or infinity", "unreadable output"
SEEDS = 2**31 - 1  # the largest that C and R take as an int
_SHOWN = 200  # characters of an unreadable output

Theta = dict[str, Any]  # by name, a float or a vector's list of them


class Request(NamedTuple):
    theta: Theta
    seed: int
    context: np.ndarray | None = None  # (covariates,), or for a trajectory (steps, covariates)
    steps: int | None = None  # of a trajectory, with its burn-in


class Run(NamedTuple):
    output: np.ndarray | None
    seconds: float = 0.0
    failure: str | None = None  # its kind
    detail: str = ""


Program = Callable[[Request], Any]


class Failure(Exception):
    """Its arguments are the kind and the detail."""


class Executor(Protocol):
    @property
    def width(self) -> int:
        """How many runs go on at once."""

    @property
    def has_workers(self) -> bool: ...

    def map(self, items: Sequence[Any], must_stop: Callable[[], bool]) -> Iterator[tuple[int, Run]]:
        """Each run as it finishes, with its index. At a stop, those under way still finish."""


def attempt(program: Program, request: Request) -> Run:
    began = time.perf_counter()
    try:
        output = _numbers(program(request))
    except Failure as failure:
        return Run(None, time.perf_counter() - began, *failure.args)
    except (Exception, SystemExit) as error:
        return Run(None, time.perf_counter() - began, ERROR, describe_failure(error))
    return Run(output, time.perf_counter() - began)


def unreadable(output: Any) -> Failure:
    return Failure(GARBAGE, f"It gave {ascii(output)[:_SHOWN]}, not numbers.")


def _numbers(output: Any) -> np.ndarray:
    if hasattr(output, "detach"):
        output = output.detach().cpu().numpy()
    try:
        array = np.asarray(output)
    except ValueError:  # ragged
        raise unreadable(output) from None
    if array.dtype.kind not in "biuf" or not array.size:
        raise unreadable(output)
    array = array.astype(np.float64)  # a copy: a solver may write its next run in the same place
    if np.count_nonzero(np.isfinite(array)) < array.size:  # quicker than all() on a few numbers
        raise Failure(NOT_FINITE, "")
    return array


def describe_theta(theta: Theta) -> str:
    def shown(value: Any) -> str:
        return f"[{', '.join(map(shown, value))}]" if isinstance(value, list) else f"{value:.6g}"

    return ", ".join(f"{name}={shown(value)}" for name, value in theta.items())
