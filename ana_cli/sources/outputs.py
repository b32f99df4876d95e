"""What a black box is told for each site, and the shape that its output must have."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from ana_cli.blackbox.protocol import Request
from ana_cli.problem import Problem
from ana_cli.units import Units


class Outputs:
    def __init__(self, problem: Problem, units: Units) -> None:
        self._units, self._problem = units, problem
        self.steps = problem.burn_in + int(units.lengths.max()) if units.is_trajectory else None
        # Of one row or step. With `observe` it is whatever the solver mostly gives.
        self.shape: tuple[int, ...] | None = None
        if problem.observe is None:
            self.shape = (units.width,)

    def given(self, site: int) -> tuple[np.ndarray | None, float | None, int | None]:
        """Its context, time step, and number of steps."""
        seen, units = self._units.observations, self._units
        if not units.is_trajectory:
            dt = None if seen.dt is None else float(seen.dt[site])
            return None if seen.context is None else seen.context[site], dt, None
        if seen.context is None:
            return None, seen.step, self.steps
        start, length = units.starts[site], int(units.lengths[site])
        return seen.context[start : start + length], seen.step, self._problem.burn_in + length

    def faults(
        self, requests: Sequence[Request], outputs: Sequence[np.ndarray | None]
    ) -> list[str | None]:
        # Made anew for each pass, as a list of so many tuples sets off the garbage collector.
        pairs = partial(zip, requests, outputs, strict=True)
        if self.shape is None:
            found = Counter(_step_shape(one.steps, x) for one, x in pairs() if x is not None)
            self.shape = next(
                (shape for shape, _ in found.most_common() if shape is not None), None
            )
        kinds = {(one.steps, x.shape): x for one, x in pairs() if x is not None}
        faults = {kind: self._fault(kind[0], x) for kind, x in kinds.items()}
        return [None if x is None else faults[one.steps, x.shape] for one, x in pairs()]

    def _fault(self, steps: int | None, output: np.ndarray) -> str | None:
        shape, wanted = _step_shape(steps, output), self.shape
        if shape is not None and wanted is not None and _lean(shape) == _lean(wanted):
            return None
        gave = f"It gave {output.size:,} number(s){f', as {output.shape}' * (output.ndim > 1)}"
        if steps is not None:
            each = f", with {int(np.prod(wanted))} for each" if wanted is not None else ""
            return f"{gave}, but a trajectory has {steps:,} steps (burn_in and the data's){each}."
        if self._problem.observe is None:
            return f"{gave}, but the observations have {self._units.width} column(s)."
        return f"{gave}, but other runs gave shape {wanted}."

    def padded(self, outputs: Sequence[np.ndarray | None]) -> np.ndarray:
        """(runs[, steps], *shape), NaN for a failure. A short trajectory repeats its last step."""
        shape = self.shape or ()
        if not self.steps and len({getattr(one, "shape", None) for one in outputs} - {None}) == 1:
            blank = np.full_like(next(one for one in outputs if one is not None), np.nan)
            return np.array([blank if one is None else one for one in outputs]).reshape(-1, *shape)
        table = np.full((len(outputs), self.steps or 1, int(np.prod(shape))), np.nan)
        for row, output in zip(table, outputs, strict=True):
            if output is not None:
                own = output.reshape(-1, table.shape[2])
                row[: len(own)] = own
                if len(own) < len(row):
                    row[len(own) :] = own[-1]
        return table.reshape(len(outputs), *([self.steps] if self.steps else []), *shape)


def _step_shape(steps: int | None, output: np.ndarray) -> tuple[int, ...] | None:
    """A command prints a trajectory flat, step after step."""
    if steps is None:
        return output.shape
    if output.shape[:1] == (steps,):
        return output.shape[1:]
    return (output.size // steps,) if output.ndim == 1 and not output.size % steps else None


def _lean(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)
