"""The user's function as the fit calls it: on free coordinates, counted and checked."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.designs import Design
from ana_cli.errors import AnaError, SimulatorError
from ana_cli.noise import Noise
from ana_cli.problem import Problem
from ana_cli.simulation.calls import call
from ana_cli.unknowns.space import Space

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


class Simulator(Space):
    """x = F(w, theta(u)), one row at a time, for u of shape (batch, unknowns)."""

    def __init__(self, problem: Problem, design: Design) -> None:
        super().__init__(problem, design.device)
        self.design, self.simulations = design, 0
        self.differentiable = problem.backend == "torch"  # the first trial may withdraw this
        widest = max(problem.noise_dim, design.width)
        self.largest_batch = max(_BATCH_NUMBERS // widest, _HIDDEN_WIDTH)
        self.chunk = max(_CHUNK_NUMBERS // max(widest, len(self.intervals), _HIDDEN_WIDTH), 1)

    @property
    def noise_dim(self) -> int:
        return self.problem.noise_dim + len(self.integers)

    def batch(self, size: int, noise: Noise, inputs: int = 0) -> tuple[Batch, Tensor]:
        """About `size` simulations, and `inputs` further normal columns for a generator."""
        size = self.design.batch_size(min(size, self.largest_batch))
        draws = noise.even_normal(size, inputs + self.noise_dim)
        return Batch(draws[:, inputs:], self.design.spread_rows(size)), draws[:, :inputs]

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
        theta = self.theta(u, len(batch), w[:, problem.noise_dim :])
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
