"""How the runs of a black box stand to the rows of the data."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ana_cli.blackbox.protocol import Request
from ana_cli.observations import Observations
from ana_cli.problem import Problem


class Layout:
    """A unit shares one draw of theta: a trajectory, a group under a law, or else a row.

    A site is what one run stands for: a trajectory, or else a row.
    """

    def __init__(self, problem: Problem, observations: Observations) -> None:
        self.observations, self._problem = observations, problem
        self.is_trajectory = observations.is_trajectory
        is_grouped = observations.groups is not None and bool(problem.distributions)
        self.is_panel = self.is_trajectory or is_grouped
        self.lengths = observations.lengths if self.is_panel else np.ones(len(observations), int)
        self.starts = self.lengths.cumsum() - self.lengths
        # Rows with one law are all simulated as the first.
        self.is_pooled = not self.is_panel and observations.context is None
        self.units = np.arange(1 if self.is_pooled else len(self.lengths))
        self.steps = problem.burn_in + int(self.lengths.max()) if self.is_trajectory else None
        # Of one row or step. With `observe` it is whatever the solver mostly gives.
        self.shape: tuple[int, ...] | None = None
        if problem.observe is None:
            self.shape = (len(observations.columns),)

    def rows(self, units: np.ndarray) -> np.ndarray:
        lengths = self.lengths[units]
        return np.arange(lengths.sum()) + (self.starts[units] - lengths.cumsum() + lengths).repeat(
            lengths
        )

    def sites(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the `units`, and for each the place of its unit among them."""
        places = np.arange(len(units))
        if self.is_trajectory:
            return units, places
        return self.rows(units), places.repeat(self.lengths[units])

    @cached_property
    def site_count(self) -> int:
        """The runs in one copy of the data, or 1 for pooled rows."""
        return len(self.sites(self.units)[0])

    def spread_units(self, runs: float) -> np.ndarray:
        """An even choice of units that takes about so many runs, or all."""
        count = int(np.clip(len(self.units) * runs / self.site_count, 1, len(self.units)))
        return (2 * np.arange(count) + 1) * len(self.units) // (2 * count)

    def telling_sites(self) -> np.ndarray:
        """For each covariate, a site at which it is furthest from zero."""
        if (context := self.observations.context) is None:
            return np.zeros(0, int)
        rows = np.abs(context).argmax(axis=0)
        return np.unique(
            self.starts.searchsorted(rows, "right") - 1 if self.is_trajectory else rows
        )

    def given(self, site: int) -> tuple[np.ndarray | None, float | None, int | None]:
        """Its context, time step, and number of steps."""
        seen = self.observations
        if not self.is_trajectory:
            dt = None if seen.dt is None else float(seen.dt[site])
            return None if seen.context is None else seen.context[site], dt, None
        if seen.context is None:
            return None, seen.step, self.steps
        start, length = self.starts[site], int(self.lengths[site])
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
            return f"{gave}, but the observations have {len(self.observations.columns)} column(s)."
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
