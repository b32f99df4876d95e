"""A particle filter, as sequential quasi-Monte Carlo (Gerber and Chopin, 2015).

Particles are sorted before systematic resampling, and then meet Sobol points in that order. Many
filters run in one batch on common noise, as the loop over steps costs the same for few as for many.
It is in NumPy, whose small steps take a fifth of torch's time.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.density.inversion import HeldRows, invert
from ana_cli.density.structure import NoDensity
from ana_cli.filtering.pivots import Pivots, arguments
from ana_cli.filtering.shortcuts import STRAIGHT, Weighed
from ana_cli.laws.mixture import Mixture
from ana_cli.noise import Noise
from ana_cli.solvers.normal import log_normal
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import Source
from ana_cli.sources.steps import Arrays
from ana_cli.units import Units
from ana_cli.units.naming import named_rows

COLLAPSED = -1000.0  # the log-density of a step that no particle can give; a search can climb it
TOLERANCE = 0.08  # in z, of an atom's ends: the errors of different particles average out
AT_ONCE = 2**16  # particles
WIDER = 1.5  # a proposal than the posterior that it aims at, to cover its tails


class Collapse(NoDensity):
    """The filter is too noisy to climb."""


@dataclass(frozen=True)
class Cloud:
    """Particles of equal weight after a step, numbered by filter, unit and particle."""

    state: Arrays
    theta: Arrays
    parents: np.ndarray  # in the cloud before
    log_densities: np.ndarray  # (filters, units): of the step's outcome, given the past


@dataclass(frozen=True)
class Proposal:
    """Where units have parameters of their own, each particle carries a draw of them."""

    u: Tensor  # (filters, units, particles, unknowns)
    log_weights: np.ndarray  # (filters, units, particles)


class Filter:
    def __init__(self, source: Source, pivots: Pivots) -> None:
        assert source.problem.step is not None
        self.source, self.pivots, self.problem = source, pivots, source.problem
        self._step, self._shortcut = source.problem.step, pivots.shortcut
        self._before: tuple[Arrays, Arrays, list[np.ndarray]] = {}, {}, []

    @property
    def cost(self) -> int:
        """Of a particle's step, against one that a straight line solves."""
        found = self.pivots.structure
        if found is None:
            return 1
        return (
            len(found.stages) * (4 if found.has_atoms.any() else 1) * (1 if self._shortcut else 4)
        )

    def by_row(self, points: Tensor, particles: int, noise: Noise, sets: np.ndarray) -> np.ndarray:
        """(points, rows) log-densities."""
        units = self.source.units
        found = np.zeros((len(points), units.size))
        for chosen in self.batches(len(points) * particles):
            for index, cloud in enumerate(self.clouds(points, chosen, particles, noise, sets)):
                inside = index < units.lengths[chosen]
                found[:, units.starts[chosen][inside] + index] = cloud.log_densities[:, inside]
        return found

    def batches(self, particles: int) -> Iterator[np.ndarray]:
        """Units of like length, as many at a time as memory allows."""
        for block in self.source.units.blocks:
            size = max(AT_ONCE // particles, 1)
            yield from (to_numpy(some) for some in block.units.split(size))

    def clouds(
        self,
        start: Tensor | Proposal,
        chosen: np.ndarray,
        particles: int,
        noise: Noise,
        sets: np.ndarray,
    ) -> Iterator[Cloud]:
        """One after each step of the `chosen` units, for a filter at each row of `start`.

        Filters with one number in `sets` share their noise.
        """
        units, seen, problem = self.source.units, self.source.units.observations, self.problem
        u = start.u if isinstance(start, Proposal) else start[:, None, None]
        shape = len(u), len(chosen), particles
        theta = arguments(self.source, u.expand(*shape, -1).flatten(0, 2))
        state = self._step.begin(theta, np.zeros(math.prod(shape)))
        prior = start.log_weights if isinstance(start, Proposal) else np.zeros(shape)
        lengths, copies = units.lengths[chosen], int(sets.max()) + 1

        def spread(by_unit: np.ndarray) -> np.ndarray:
            return np.tile(by_unit.repeat(particles, axis=0), (len(u), 1))

        for index in range(-problem.burn_in, int(lengths.max())):
            drawn = noise.at(int(chosen[0]), index + problem.burn_in)
            rows = units.starts[chosen] + np.clip(index, 0, lengths - 1)
            w = to_numpy(drawn.even_sets(copies * len(chosen), particles, problem.noise_dim))
            w = w.reshape(copies, len(chosen), *w.shape[1:])[sets].reshape(math.prod(shape), -1)
            observed = np.where(
                (index >= 0) & (index < lengths)[:, None], seen.outcomes[rows], np.nan
            )
            self._before = (
                state,
                theta,
                [] if seen.context is None else [spread(seen.context[rows])],
            )
            with np.errstate(all="ignore"):
                state, logs = self._weighed(w, spread(observed), particles)
                shifts = drawn.at("shifts").rng().random((copies, len(chosen)))[sets]
                logs = logs.reshape(shape) + (prior if index == 0 else 0.0)
                parents, means = self._resampled(state, logs, shifts)
            state = {name: one[parents] for name, one in state.items()}
            if isinstance(start, Proposal):
                prior = prior.ravel()[parents].reshape(shape) if index < 0 else prior
                theta = {name: one[parents] for name, one in theta.items()}
            if index >= 0:
                yield Cloud(state, theta, parents, means)

    def held(self, u: Tensor, rows: Tensor) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """As a source's, for the step in hand."""
        return lambda w, at: self._advance(w, at)[1]

    def _advance(self, w: np.ndarray, at: np.ndarray | None = None) -> tuple[Arrays, np.ndarray]:
        state, theta, context = self._before
        if at is not None and len(at) < len(next(iter(state.values()))):
            state, theta = ({name: one[at] for name, one in x.items()} for x in (state, theta))
            context = [one[at] for one in context]
        return self._step.advance(state, w, theta, context, self.source.device)

    def _weighed(self, w: np.ndarray, observed: np.ndarray, count: int) -> Weighed:
        structure = self.pivots.structure
        if structure is None or np.isnan(observed).all():
            state, outcomes = self._advance(w)
            is_seen = structure is None and not np.isnan(observed).all()
            return state, _kernel(outcomes, observed, count) if is_seen else np.zeros(len(w))
        if self._shortcut and (found := self._shortcut(self._advance, structure, w, observed)):
            return found
        tensor = Noise((), self.source.device).tensor
        runs = HeldRows(tensor(w[:1]), tensor(w), tensor(np.arange(len(w))), tensor(observed), None)
        roots = invert(self, structure, runs, TOLERANCE if count > 1 else STRAIGHT)
        owners = structure.owners
        own = roots.columns(owners[owners >= 0])
        runs.w[:, owners >= 0] = own.signs * own.place(runs.w[:, owners >= 0])
        return self._advance(to_numpy(runs.w))[0], to_numpy(roots.log_densities().sum(dim=1))

    def _resampled(
        self, state: Arrays, logs: np.ndarray, shifts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The parents, and the log of the mean weight. `logs` is (filters, units, particles)."""
        count, spreads = logs.shape[2], self.pivots.spreads
        keys = sum((x / spreads[name]).reshape(*logs.shape, -1).sum(3) for name, x in state.items())
        logs = np.where(np.isfinite(logs) & ~np.isnan(keys), logs, -np.inf)
        top = logs.max(axis=2, keepdims=True)
        if count == 1:
            return np.arange(logs.size), np.maximum(top[..., 0], COLLAPSED)
        order = np.argsort(keys, axis=2) + count * np.arange(top.size).reshape(top.shape)
        sums = np.where(top > -np.inf, np.exp(logs - top), 1.0).ravel()[order].cumsum(axis=2)
        ends = (sums / sums[..., -1:] * count + shifts[..., None]).astype(int).clip(max=count)
        parents = order.ravel().repeat(np.diff(ends, axis=2, prepend=0).ravel())
        return parents, np.maximum(top[..., 0] + np.log(sums[..., -1] / count), COLLAPSED)


def _kernel(outcomes: np.ndarray, observed: np.ndarray, count: int) -> np.ndarray:
    """Log-weights of an ABC filter, whose width follows the nearest (Jasra and others, 2012)."""
    outcomes, observed = (one.reshape(-1, count, one.shape[1]) for one in (outcomes, observed))
    outcomes = np.nan_to_num(outcomes, nan=np.inf)
    sizes = np.median(np.abs(outcomes - observed), axis=1, keepdims=True) + 1e-300
    squares = np.where(np.isnan(observed), 0, ((outcomes - observed) / sizes) ** 2).sum(axis=2)
    widths = np.sort(squares, axis=1)[:, math.isqrt(count) // 2, None]
    return np.asarray(np.where(squares == 0, 0, -squares / widths / 2)).ravel()


def where_it_collapses(logs: np.ndarray, units: Units) -> str:
    """From (filters, rows) log-densities."""
    worst = int(np.where((logs > COLLAPSED).all(axis=0), logs.var(axis=0), np.inf).argmax())
    where = named_rows(units, torch.tensor([[worst, worst]], device=units.device))
    if logs[:, worst].min() > COLLAPSED and logs[:, worst].var() < logs.var(axis=0).sum() / 2:
        return f"the filter is too noisy over so many steps, most of all at {where}"
    return f"the filter collapses at {where}, where hardly a particle comes near the data"


def power_of_two(wanted: float, least: int, most: int) -> int:
    """Sobol points are even in such numbers."""
    return 2 ** int(math.log2(min(max(wanted, least), most)))


def own_parameters(
    scalars: Tensor,
    law: Mixture,
    posterior: tuple[Tensor, Tensor],
    particles: int,
    noise: Noise,
    shifts: Tensor | float = 0.0,
) -> Proposal:
    """For (filters, scalars), from each unit's approximate mean and covariance, widened.

    Each filter may have the law moved by its own `shifts`.
    """
    means, roots = posterior[0], WIDER * torch.linalg.cholesky(posterior[1])
    shape = len(scalars), len(means), particles
    z = noise.even_sets(shape[0] * shape[1], particles, means.shape[1]).view(*shape, -1)
    draws = means[:, None] + z @ roots.mT
    proposed = log_normal(z) - roots.diagonal(dim1=1, dim2=2).log().sum(dim=1)[:, None]
    u = torch.cat([scalars[:, None, None].expand(*shape, -1), draws], dim=3)
    prior = law.log_density((draws - shifts).flatten(0, 2)).view(shape)
    return Proposal(u, to_numpy(prior - proposed))
