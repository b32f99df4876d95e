"""A batched simulator in torch that stands in for a deterministic solver, made from its runs."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import torch
from torch import Tensor

from ana_cli.blackbox.protocol import Request
from ana_cli.laws.bounds import Interval
from ana_cli.noise import Noise
from ana_cli.solvers.kernel_interpolant import KernelInterpolant, tune
from ana_cli.solvers.scaling import principal_axes
from ana_cli.sources.paid import CPU, History, PaidSource, observed
from ana_cli.units import Units
from ana_cli.vectors import places

FURTHEST = 100.0  # in a logarithm or a logit
CONTEXT_AXES = 6  # of the covariates of whole trajectories
NEAR = 1.5  # times the radius of the region in which the answer lies
THINNINGS, EXACT = (3, 9, 27), 1e-4  # strides through the runs, and the error that they may leave
SLACK = 1e-6  # in the nugget of a run twice that far away, which need not be met exactly

Arguments = tuple[dict[str, Tensor], Tensor]  # theta, and the coordinates of the sites


class Sites:
    """A few coordinates for the context of each run."""

    def __init__(self, units: Units) -> None:
        self._units, context = units, units.observations.context
        self._paths: Tensor | None = None
        if context is not None and units.is_trajectory:
            # Where one unit's covariates are the start of another's, the longer run serves both.
            order = np.argsort(-units.lengths, kind="stable")
            steps = np.minimum(np.arange(units.lengths.max()), units.lengths[order, None] - 1)
            paths = torch.tensor(context[units.starts[order, None] + steps], device=CPU)
            scaled = paths / (paths.flatten(0, 1).std(dim=0, correction=0) + 1e-300)
            mean, variances, axes = principal_axes(scaled.flatten(1))
            axes = axes[:, variances > 1e-9 * variances[0]][:, :CONTEXT_AXES]
            self._coordinates = (scaled.flatten(1) - mean) @ axes
            self._mix = Noise((0,), CPU).normal(*paths.shape[1:]) / (
                paths.abs().mean((0, 1)) + 1e-300
            )
            self._paths = (paths * self._mix).sum(dim=2).cumsum(dim=1)

    def __call__(self, theta: dict[str, Tensor], context: Tensor | None, size: int) -> Tensor:
        if context is None:
            return torch.zeros(size, 0, dtype=torch.float64, device=CPU)
        if self._paths is None:
            is_series = self._units.observations.is_series
            return torch.column_stack([context, theta["dt"]]) if is_series else context
        steps = context.shape[1]
        keys = (context * self._mix[:steps]).sum(dim=(1, 2))
        gaps = (keys[:, None] - self._paths[:, steps - 1]).abs()
        return self._coordinates[
            (gaps <= gaps.amin(dim=1, keepdim=True) + 1e-9).long().argmax(dim=1)
        ]


@dataclass(frozen=True)
class RunTable:
    """Runs that succeeded, as tensors."""

    theta: dict[str, Tensor]
    sites: Tensor
    outputs: Tensor


class SolverInputs:
    """What the interpolant is a function of: the unknowns that act on the solver, and the site."""

    def __init__(self, source: PaidSource, acting: list[int]) -> None:
        self.source, self.acting, self.sites = source, acting, Sites(source.units)
        self._places = places(source.problem.unknowns, source.problem.shapes)

    def arguments(self, requests: list[Request]) -> Arguments:
        new = self.source.units.observed.new_tensor
        theta = {name: new([one.theta[name] for one in requests]) for name in requests[0].theta}
        contexts = [one.context for one in requests if one.context is not None]
        if contexts and self.source.units.is_trajectory:
            longest = int(self.source.units.lengths.max())
            contexts = [x[np.arange(longest).clip(max=len(x) - 1)] for x in contexts]
        return theta, self.sites(
            theta, new(np.array(contexts)) if contexts else None, len(requests)
        )

    def table(self, runs: History) -> RunTable:
        requests, outputs = zip(*(run for run in runs if run[1] is not None), strict=True)
        padded = torch.from_numpy(self.source.outputs.padded(outputs))
        return RunTable(*self.arguments(list(requests)), padded)

    def columns(self, theta: dict[str, Tensor]) -> list[Tensor]:
        """The values of each unknown, in order."""
        found: dict[int, Tensor] = {}
        for name, at in self._places.items():
            first, values = at.start if isinstance(at, slice) else at, theta[name]
            found |= dict(enumerate(values.reshape(len(values), -1).unbind(1), first))
        return [found[index] for index in range(len(found))]

    def __call__(self, theta: dict[str, Tensor], sites: Tensor, is_free: bool) -> Tensor:
        """With bounded unknowns in their free coordinates, or as they are."""
        space, columns = self.source, self.columns(theta)
        for index in self.acting:
            if is_free and index not in space.integers:
                columns[index] = free_coordinate(space.intervals[index], columns[index])
        return torch.column_stack([*(columns[index] for index in self.acting), sites])


def free_coordinate(interval: Interval, values: Tensor) -> Tensor:
    """A value on a bound would be infinitely far out."""
    free = interval.free(values)
    return free if interval.is_line else free.clamp(-FURTHEST, FURTHEST)


class Emulator:
    """It is tuned for the `region`: theta and sites of draws from where the answer lies."""

    def __init__(
        self,
        inputs: SolverInputs,
        table: RunTable,
        region: Arguments,
        is_free: bool,
        in_logs: bool,
    ) -> None:
        self.inputs, self.table = inputs, table
        self._is_free, self._shape = is_free, table.outputs.shape[1:]
        x, around = inputs(table.theta, table.sites, is_free), inputs(*region, is_free)
        self._centre = around.median(dim=0).values
        sizes = [(one - self._centre).abs().quantile(0.7, dim=0) for one in (around, x)]
        scale = sizes[0].maximum(0.02 * sizes[1])
        self._scale = scale.where(scale > 0, (x - self._centre).abs().amax(dim=0) + 1e-300)
        x, y = self.scaled(table.theta, table.sites), table.outputs.reshape(len(x), -1).clone()
        radius = self.scaled(*region).norm(dim=1).quantile(0.98)
        radius = radius.maximum(x.norm(dim=1).sort().values[: 8 * x.shape[1]][-1] / NEAR)
        away = (x.norm(dim=1) / (NEAR * radius + 1e-300)).clamp(min=1)
        weights, slack = away**-6, SLACK * (away - 1).clamp(max=30) ** 4

        self._logged = (y > 0).all(dim=0) & in_logs
        y[:, self._logged] = y[:, self._logged].log()
        self._level = weights @ y / weights.sum()
        y = y - self._level
        self._spread = (weights @ y.square() / weights.sum()).sqrt() + 1e-300
        y = y / self._spread
        tuning = tune(x, y, weights, slack)
        self._interpolant = KernelInterpolant(x, y, slack, tuning)
        self.left_out = self._restored(self._interpolant.left_out)
        # A fit's time goes with the number of centres, and a plain solver needs few.
        for stride in THINNINGS:
            thin = KernelInterpolant(x[::stride], y[::stride], slack[::stride], tuning)
            guesses = thin(x)
            if len(x) < 10 * stride or ((guesses - y).abs().amax(dim=1) * weights).max() > EXACT:
                break
            self._interpolant, self.left_out = thin, self._restored(guesses)
        raw = table.outputs.reshape(len(x), -1)
        spread = (weights @ (raw - weights @ raw / weights.sum()).abs()) + 1e-300
        self.loss = float(weights @ ((self.left_out.view_as(raw) - raw) / spread).norm(dim=1))

    @classmethod
    def best(cls, inputs: SolverInputs, table: RunTable, region: Arguments) -> "Emulator":
        """Of the coordinates and the scales of the outputs that apply."""
        is_bounded = any(not inputs.source.intervals[j].is_line for j in inputs.acting)
        is_positive = bool((table.outputs > 0).all(dim=0).any())
        choices = product([True, False][: 1 + is_bounded], [True, False][not is_positive :])
        found = [cls(inputs, table, region, *choice) for choice in choices]
        return min(found, key=lambda one: np.nan_to_num(one.loss, nan=np.inf))

    def scaled(self, theta: dict[str, Tensor], sites: Tensor) -> Tensor:
        return (self.inputs(theta, sites, self._is_free) - self._centre) / self._scale

    def in_lengths(self, theta: dict[str, Tensor], sites: Tensor) -> Tensor:
        return self.scaled(theta, sites) / self._interpolant.lengths

    def solve(self, theta: dict[str, Tensor], sites: Tensor) -> Tensor:
        """The solver's outputs."""
        x = self.scaled(theta, sites)
        if x.requires_grad or len(x) < 2:
            return self._restored(self._interpolant(x))
        # A fit of scalars asks for the same few points with much noise.
        keys, repeats = (x @ x.new_tensor(range(2, x.shape[1] + 2)).log()).unique(
            return_inverse=True
        )
        firsts = repeats.new_empty(len(keys)).scatter_(0, repeats, torch.arange(len(x), device=CPU))
        return self._restored(self._interpolant(x[firsts]))[repeats]

    def __call__(
        self, w: Tensor, theta: dict[str, Tensor], context: Tensor | None = None
    ) -> Tensor:
        x = self.solve(theta, self.inputs.sites(theta, context, len(w)))
        return self.seen(x[:, : w.shape[1]] if w.ndim == 3 else x, w, theta)

    def seen(self, x: Tensor, w: Tensor, theta: dict[str, Tensor]) -> Tensor:
        source = self.inputs.source
        if source.problem.observe is None:
            return x
        return observed(source.problem.observe, x, w, theta, source.units.observed.shape[1])

    def _restored(self, y: Tensor) -> Tensor:
        y = torch.addcmul(self._level, y, self._spread)
        if self._logged.any():
            y = torch.where(self._logged, y.where(self._logged, 0).clamp(max=300).exp(), y)
        return y.view(len(y), *self._shape)
