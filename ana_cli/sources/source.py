"""The user's function as the fit calls it: on free coordinates, counted and checked."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from ana_cli.errors import AnaError, SimulatorError
from ana_cli.laws.space import Space
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.problem import Problem
from ana_cli.sources.calls import call, to_numpy
from ana_cli.units import Block, Units

# In one call's widest array. That of rows then stays in the processor's cache, while a loop over
# steps costs as much for few trajectories as for many.
_ROW_NUMBERS, _TRAJECTORY_NUMBERS, _MOST_TRAJECTORIES = 2**19, 2**23, 2**12
_BATCH_NUMBERS = 2**24  # in a batch's noise or outcomes
_HIDDEN_WIDTH = 16  # allowed for the simulator's own arrays
_EVEN_COLUMNS = 64  # a unit with more noise than this gains nothing from Sobol points
STEPS = 2048  # of a trajectory, that are enough for a trial or a search

Spacing = Literal["even", "independent", "antithetic"]


class NotFinite(AnaError):
    """A simulation or a loss is NaN or infinite. Such rows are never dropped: that would bias."""


class OutOfRuns(NotFinite):
    """A paid source declines a point, which then counts as one where it is undefined."""


FAULTS = (NotFinite, SimulatorError, torch.linalg.LinAlgError)  # of a point that is too far out


@dataclass(frozen=True)
class Batch:
    """Frozen noise for some runs, and the observed rows that each stands for."""

    w: Tensor  # (runs, columns): the simulator's own, then any that the source uses
    rows: Tensor  # (runs,), or for trajectories (runs, steps)

    def __len__(self) -> int:
        return len(self.w)

    def __getitem__(self, part: slice | Tensor) -> "Batch":
        return Batch(self.w[part], self.rows[part])


class Source(Space):
    """x = F(w, theta(u)), for u of shape (runs, unknowns). Outcomes are (rows, width)."""

    is_paid = False  # each run is paid for, so effort is small
    runs_a_point = 0  # that a paid search may spend
    is_random = True  # or else a paid run's output is the same for every seed
    spare = 2**21  # simulations that the profiles may take, however cheap the fit was

    def __init__(self, problem: Problem, units: Units) -> None:
        super().__init__(problem, units.device)
        self.units, self.simulations = units, 0
        self.differentiable = problem.backend == "torch"  # the first trial may withdraw this
        widest = max(problem.noise_dim, units.width)
        self.largest_batch = max(_BATCH_NUMBERS // widest, _HIDDEN_WIDTH)
        self.chunk = max(_ROW_NUMBERS // max(widest, len(self.intervals), _HIDDEN_WIDTH), 1)

    @property
    def noise_dim(self) -> int:
        """Of a batch of rows. A whole-number unknown takes a column, for its rounding."""
        return self.problem.noise_dim + len(self.integers)

    @property
    def has_steps(self) -> bool:
        """Which a filter can take."""
        return self.problem.step is not None and not (self.is_paid or self.problem.is_stand_in)

    @property
    def affords_a_search(self) -> bool:
        return True

    def allowing(self, share: float) -> AbstractContextManager[None]:
        """Within it, paid runs beyond this share of those that are left are declined."""
        return nullcontext()

    def noise_shape(self, steps: int) -> tuple[int, int]:
        return self.problem.burn_in + steps, self.problem.noise_dim

    def batch(
        self, size: int, noise: Noise, inputs: int = 0, copies: int = 1, steps: int = STEPS
    ) -> tuple[Batch, Tensor]:
        """About `size` rows, as so many `copies` of each site in turn, and `inputs` further
        normal columns for a generator. Trajectories are cut to `steps` if they can be."""
        units, columns = self.units, self.noise_dim
        if units.is_trajectory:
            usual = int(np.sort(units.lengths)[units.count // 2])
            steps = min(steps, usual) if units.padding else usual
            first = units.spread_paths(max(size // (steps * copies), 1), steps)
            rows = first[:, None] + torch.arange(steps, device=self.device)
            columns += (self.problem.burn_in + steps - 1) * self.problem.noise_dim
        else:
            rows = units.spread_rows(units.batch_size(min(size, self.largest_batch) // copies))
        draws = noise.even_normal(len(rows) * copies, inputs + columns)
        return Batch(draws[:, inputs:], rows.repeat_interleave(copies, dim=0)), draws[:, :inputs]

    def __call__(self, u: Tensor, batch: Batch) -> Tensor:
        return self._finite(self.grid(u[None], batch), u[None], batch)[0]

    def at_each(self, points: Tensor, batch: Batch) -> Tensor:
        """(points, rows, width): the whole batch at each row of `points`."""
        return self._finite(self.grid(points[:, None], batch), points[:, None], batch)

    def unchecked(self, u: Tensor, batch: Batch) -> Tensor:
        """Outcomes that may hold NaN or infinity."""
        return self.grid(u[None], batch)[0]

    def grid(self, u: Tensor, batch: Batch) -> Tensor:
        """Unchecked (points, rows, width), for u of shape (points, runs or 1, unknowns)."""
        most = self._runs_at_once(batch.rows[0].numel()) if batch.rows.ndim > 1 else self.chunk
        if len(u) * len(batch) <= most:
            return self._run(u, batch)
        if len(u) > 1:
            together = max(most // len(batch), 1)
            return torch.cat([self.grid(some, batch) for some in u.split(together)])
        parts = (slice(first, first + most) for first in range(0, len(batch), most))
        return torch.cat(
            [self._run(u[:, at] if u.shape[1] > 1 else u, batch[at]) for at in parts], 1
        )

    def forgiving(self, u: Tensor, batch: Batch) -> Tensor:
        """As `grid`, but NaN at the points that the simulator refuses."""
        blank = u.new_full((1, batch.rows.numel(), self.units.width), torch.nan)
        return where_defined(lambda some: self.grid(some, batch), u, blank)

    def held(self, u: Tensor, rows: Tensor) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """For many calls at one u, (runs or 1, unknowns): from w, and the runs that it is for, to
        unchecked outcomes. Whole numbers are taken as they are."""
        theta = self.theta(u[None], len(rows), u.new_zeros(len(rows), len(self.integers)))
        given, context = self.units.given(rows)
        theta |= given

        def part(w: np.ndarray, at: np.ndarray) -> np.ndarray:
            noise, index = (torch.from_numpy(one).to(self.device) for one in (w, at))
            own = {name: one.index_select(0, index) for name, one in theta.items()}
            return to_numpy(self._call(noise, own, [x.index_select(0, index) for x in context]))[
                :, 0
            ]

        def outcomes(w: np.ndarray, at: np.ndarray) -> np.ndarray:
            w, size = np.ascontiguousarray(w[:, : self.problem.noise_dim]), self.chunk
            if len(at) <= size:
                return part(w, at)
            return np.concatenate(
                [part(w[j : j + size], at[j : j + size]) for j in range(0, len(at), size)]
            )

        return outcomes

    def parts(self, size: int) -> list[slice]:
        return [slice(start, start + self.chunk) for start in range(0, size, self.chunk)]

    def replicate(
        self,
        points: list[Unknowns],
        count: int,
        noise: Noise,
        units: Units | None = None,
        spacing: Spacing = "even",
    ) -> list[Tensor]:
        """By block, (points, count, units, length, width): copies of the data, on common noise.

        They may hold NaN. Even noise suits a mean. An antithetic set has the negatives of its
        first half in its second.
        """
        found, inputs = [], points[0].inputs
        own = inputs + len(self.integers)
        for number, block in enumerate((units or self.units).blocks):
            (steps, columns), size = self.noise_shape(block.length), count * len(block)
            width, drawn = own + steps * columns, noise.at(number)
            if width <= _EVEN_COLUMNS and spacing == "even":  # each unit gets a run of Sobol points
                normal = drawn.even_normal(size, width).view(len(block), count, -1).transpose(0, 1)
            else:
                normal = drawn.normal(size, width).view(count, len(block), width)
            if spacing == "antithetic":
                normal = torch.cat([normal[: count // 2], -normal[: count // 2]])
            normal = normal.reshape(size, width)
            u = torch.cat([point.draw(normal[:, :inputs]) for point in points])
            draws = torch.arange(len(u), device=self.device) % size
            w = normal[:, own:].unflatten(1, (steps, columns))
            outcomes = self.run(block, draws % len(block), u, w, draws, normal[:, inputs:own])
            found.append(outcomes.view(len(points), count, *block.observed.shape))
        return found

    def finite(self, outcomes: list[Tensor], points: list[Unknowns]) -> list[Tensor]:
        """What `replicate` gave, once it is checked."""
        for one in outcomes:
            if not (sums := one.flatten(1).sum(dim=1)).isfinite().all():
                index = int(sums.isfinite().long().argmin())
                centre = points[index].draw(one.new_zeros(1, points[index].inputs))
                raise self._not_finite(one[index].flatten(0, 1), centre)
        return outcomes

    def run(
        self,
        block: Block,
        members: Tensor,
        u: Tensor,
        w: Tensor,
        draws: Tensor,
        rounding: Tensor | None = None,
    ) -> Tensor:
        """(runs, length, width), 0 where nothing was seen. Run i is of `members[i]` in the block,
        at `u[i]`, and takes row `draws[i]` of `w` and of `rounding`."""
        rounding = w.new_zeros(len(w), len(self.integers)) if rounding is None else rounding
        outcomes = u.new_empty(len(u), *block.observed.shape[1:])
        most, repeats = self._runs_at_once(block.length), 1
        for at in (slice(first, first + most) for first in range(0, len(u), most)):
            own, whole = w[draws[at]], rounding[draws[at]]
            if self.units.is_trajectory:  # the block may be a sample's, with its own rows
                given = self.units.given(block.rows[members[at], :1])[0]
                context = [] if block.context is None else [block.context[members[at]]]
            else:
                given, context = self.units.given(block.rows[members[at]].flatten())
                own, repeats = own.flatten(0, 1), block.length
            theta = self.theta(u[at, None], repeats, whole.repeat_interleave(repeats, dim=0))
            outcomes[at] = self._call(own, theta | given, context).view(-1, *outcomes.shape[1:])
        return outcomes if block.seen.all() else outcomes.masked_fill_(~block.seen[members], 0)

    def _runs_at_once(self, steps: int) -> int:
        if not self.units.is_trajectory:
            return max(2 * self.chunk // steps, 1)
        context = self.units.context
        widest = max(self.noise_dim, self.units.width, 0 if context is None else context.shape[1])
        most = _TRAJECTORY_NUMBERS // (widest * (self.problem.burn_in + steps))
        return min(max(most, 1), _MOST_TRAJECTORIES)

    def _arguments(self, u: Tensor, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        """w and theta, as copies that the simulator may change in place."""
        shape = self.noise_shape(batch.rows.shape[1]) if batch.rows.ndim > 1 else None
        own = self.problem.noise_dim * (shape[0] if shape else 1)
        w = batch.w[:, :own].repeat(len(u), 1)
        rounding = batch.w[:, own:].repeat(len(u), 1) if self.integers else w
        return w.view(len(w), *shape) if shape else w, self.theta(u, len(batch), rounding)

    def _run(self, u: Tensor, batch: Batch) -> Tensor:
        w, theta = self._arguments(u, batch)
        given, context = self.units.given(torch.cat([batch.rows] * len(u)))
        return self._call(w, theta | given, context).view(len(u), -1, self.units.width)

    def _call(self, w: Tensor, theta: dict[str, Tensor], context: list[Tensor]) -> Tensor:
        problem, width, wanted = self.problem, self.units.width, tuple(w.shape[:-1])
        self.simulations += len(w)
        outcomes = call(problem.simulate, problem.backend, w, theta, *context)
        if (shape := tuple(outcomes.shape)) != (*wanted, width) and (shape, width) != (wanted, 1):
            axes = "batch, burn_in + steps" if w.ndim > 2 else "batch"
            raise SimulatorError(
                f"The simulator returned shape {shape}, but the observations have {width} "
                f"column(s), which needs shape {wanted if width == 1 else (*wanted, width)}: "
                f"({axes}{', columns' * (width > 1)}). Each theta[name] has shape (batch,), and "
                "data.columns picks the columns."
            )
        return outcomes.reshape(len(w), -1, width)[:, problem.burn_in :].contiguous()

    def _finite(self, outcomes: Tensor, u: Tensor, batch: Batch) -> Tensor:
        if not outcomes.detach().sum().isfinite():
            runs = outcomes.detach().view(len(u) * len(batch), -1, self.units.width)
            worst = int(runs.abs().nan_to_num(torch.inf).amax(dim=(1, 2)).argmax())
            where = u.expand(len(u), len(batch), -1).flatten(0, 1)[worst, None]
            raise self._not_finite(runs[worst, None], where)
        return outcomes

    def _not_finite(self, runs: Tensor, u: Tensor) -> NotFinite:
        where = self.describe(u[0])
        if not self.units.is_trajectory:
            kind = "NaN" if runs.isnan().any() else "infinity"
            return NotFinite(f"The simulator returned {kind} at {where}.")
        step = int((~runs.isfinite()).any(dim=2).any(dim=0).long().argmax()) + 1
        return NotFinite(
            f"A simulated path explodes: it is NaN or infinite at step {step:,}, with {where}."
        )


def where_defined(function: Callable[[Tensor], Tensor], points: Tensor, blank: Tensor) -> Tensor:
    """By bisection: a simulator may refuse extreme values, which rules out only those."""
    try:
        return function(points)
    except (NotFinite, SimulatorError):
        if len(points) == 1:
            return blank
        return torch.cat([where_defined(function, half, blank) for half in points.chunk(2)])
