"""The user's function as the fit calls it: on free coordinates, counted and checked."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.designs import Design
from ana_cli.errors import AnaError, SimulatorError
from ana_cli.noise import Noise
from ana_cli.problem import Problem
from ana_cli.simulation.calls import call
from ana_cli.unknowns.bounds import Interval
from ana_cli.vectors import places

_CHUNK_NUMBERS = 2**19  # in one call's widest array, which then stays in the processor's cache
_BATCH_NUMBERS = 2**24  # in a batch's noise or outcomes
_HIDDEN_WIDTH = 16  # allowed for the simulator's own arrays


class NotFinite(AnaError):
    """A simulation or a loss is NaN or infinite. Such rows are never dropped: that would bias."""


@dataclass(frozen=True)
class Batch:
    """Frozen noise, and for each simulation the observed row that lends it a context."""

    w: Tensor
    rows: Tensor

    def __len__(self) -> int:
        return len(self.w)

    def __getitem__(self, part: slice | Tensor) -> "Batch":
        return Batch(self.w[part], self.rows[part])


class Simulator:
    """x = F(w, theta(u)) for u of shape (batch, unknowns): first scalars, then distributions.

    A whole-number unknown is relaxed by randomised rounding: 16.3 is 17 in three draws of ten and
    16 in the rest, so that means follow it smoothly. Each takes a further column of noise.
    """

    def __init__(self, problem: Problem, design: Design) -> None:
        self.problem, self.design, self.device = problem, design, design.device
        self.intervals = [Interval(*problem.bounds.get(name, ())) for name in problem.unknowns]
        self.simulations = 0
        # The first trial may add to the one and withdraw the other.
        self.integers = [problem.unknowns.index(name) for name in problem.integers]
        self.differentiable = problem.backend == "torch"
        widest = max(problem.noise_dim, design.width)
        self.largest_batch = max(_BATCH_NUMBERS // widest, _HIDDEN_WIDTH)
        self.chunk = max(_CHUNK_NUMBERS // max(widest, len(self.intervals), _HIDDEN_WIDTH), 1)
        self._places = places(problem.unknowns, problem.shapes)
        known = design.observed.new_tensor(list(problem.known.values()))
        self._known = {
            name: known[at] for name, at in places(problem.known, problem.shapes).items()
        }

    @property
    def noise_dim(self) -> int:
        return self.problem.noise_dim + len(self.integers)

    def batch(self, size: int, noise: Noise, inputs: int = 0) -> tuple[Batch, Tensor]:
        """About `size` simulations, and `inputs` further normal columns for a generator."""
        size = self.design.batch_size(min(size, self.largest_batch))
        draws = noise.even_normal(size, inputs + self.noise_dim)
        return Batch(draws[:, inputs:], self.design.spread_rows(size)), draws[:, :inputs]

    def values(self, u: Tensor) -> dict[str, Tensor]:
        columns = zip(self.problem.unknowns, self.intervals, u.unbind(-1), strict=False)
        return {name: interval.value(column.contiguous()) for name, interval, column in columns}

    def rounded(self, scalars: Tensor) -> Tensor:
        """With each whole-number unknown at its nearest value."""
        scalars = scalars.clone()
        for index in self.integers:
            interval = self.intervals[index]
            scalars[index] = interval.free(interval.value(scalars[index]).round())
        return scalars

    def estimates(self, scalars: Tensor) -> dict[str, float]:
        """As they are reported: the map from u leaves a whole number off in its last digit."""
        values = enumerate(self.values(scalars).items())
        return {name: float(at.round() if j in self.integers else at) for j, (name, at) in values}

    def describe(self, u: Tensor) -> str:
        """One row of u, as the user names and measures it."""
        values = self.values(u.detach())
        return ", ".join(f"{name}={float(value):.6g}" for name, value in values.items())

    def __call__(self, u: Tensor, batch: Batch) -> Tensor:
        return self._finite(self.unchecked(u, batch), u)

    def at_each(self, points: Tensor, batch: Batch) -> Tensor:
        """(points, batch, width): the whole batch at each row of `points`."""
        return self._finite(self.grid(points[:, None], batch), points[:, None])

    def unchecked(self, u: Tensor, batch: Batch) -> Tensor:
        """Outcomes that may hold NaN or infinity."""
        return self.grid(u[None], batch)[0]

    def grid(self, u: Tensor, batch: Batch) -> Tensor:
        """Unchecked (points, batch, width), for u of shape (points, batch or 1, unknowns)."""
        if len(u) * len(batch) <= self.chunk:
            return self._run(u, batch)
        if len(u) > 1:
            together = max(self.chunk // len(batch), 1)
            return torch.cat([self.grid(some, batch) for some in u.split(together)])
        parts = self.parts(len(batch))
        return torch.cat(
            [self._run(u[:, at] if u.shape[1] > 1 else u, batch[at]) for at in parts], 1
        )

    def parts(self, size: int) -> list[slice]:
        return [slice(start, start + self.chunk) for start in range(0, size, self.chunk)]

    def _finite(self, outcomes: Tensor, u: Tensor) -> Tensor:
        if not outcomes.detach().sum().isfinite():
            flat = outcomes.detach().flatten(end_dim=-2)
            row = int(flat.abs().nan_to_num(torch.inf).amax(dim=1).argmax())
            kind = "NaN" if flat[row].isnan().any() else "infinity"
            where = u.expand(*outcomes.shape[:-1], -1).flatten(end_dim=-2)[row]
            raise NotFinite(f"The simulator returned {kind} at {self.describe(where)}.")
        return outcomes

    def _run(self, u: Tensor, batch: Batch) -> Tensor:
        problem, count, size = self.problem, len(u), len(u) * len(batch)
        self.simulations += size
        w = batch.w.repeat(count, 1)  # all arguments are copies, which it may change in place
        theta = {name: at.expand(size, *at.shape).clone() for name, at in self._known.items()}
        for name, at in self._places.items():
            indices = range(u.shape[2])[at if isinstance(at, slice) else slice(at, at + 1)]
            values = self.intervals[indices[0]].value(u[:, :, indices[0] : indices[-1] + 1])
            values = values.expand(-1, len(batch), -1).contiguous().view(size, -1)
            for column, index in enumerate(self.integers, start=problem.noise_dim):
                if index in indices:
                    entry = values[:, index - indices[0]]
                    entry.copy_((entry + torch.special.ndtr(w[:, column])).floor())
            theta[name] = values if isinstance(at, slice) else values[:, 0]
        given, context = self.design.given(batch.rows.repeat(count))
        w = w[:, : problem.noise_dim].contiguous()
        outcomes = call(problem.simulate, problem.backend, w, theta | given, *context)

        shape, width = tuple(outcomes.shape), self.design.width
        if shape != (size, width) and (shape, width) != ((size,), 1):
            wanted = f"({size},)" if width == 1 else f"({size}, {width})"
            raise SimulatorError(
                f"The simulator returned shape {shape} for a batch of {size}, but the observations "
                f"have {width} column(s), which needs shape {wanted}. Each theta[name] has "
                "shape (batch,), and data.columns picks the columns."
            )
        return outcomes.reshape(count, len(batch), width)
