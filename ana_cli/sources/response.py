"""How the outcomes respond to each unknown, which gives a fit its scales.

An unknown's effect scale is the move that shifts the outcomes by their own spread.
"""

import math

import torch
from torch import Tensor

from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import STILL, typical_size, usable_spread
from ana_cli.solvers.secant import GROWTH, sized_steps
from ana_cli.sources.source import STEPS, Batch, OutOfRuns, Source

RESPONSE = 0.04  # of the effect scale, for a difference step that sees through rounding and jumps
PROBES = 1024  # rows
PAID_PROBES, PAID_GROWTH = 32, 6.0  # of a move: at a far higher rate, a run may never end
COPIES = 8  # of a site: sorted, they differ by a third of a spread when all their noise is new
CHOICE_SPREAD = 0.2  # an even chance can move by only 0.5, which must count as too far
_PIECES, _SUDDEN = 4, 0.9  # a row jumps if one piece of its path holds this share of the change
_SHORTER = 16  # a step, which makes the squared changes of a smooth path 256 times smaller


class Response:
    """The change in the most responsive column when u moves, over that column's spread.

    Any move changes a chaotic path, or a run whose noise does not follow its seed. So those are
    compared by the 1-Wasserstein distance between copies, at a move of a whole spread.
    """

    def __init__(self, source: Source, unknowns: Unknowns, noise: Noise) -> None:
        self._source, is_coarse = source, source.units.is_panel or source.is_paid
        self.share = 1.0 if is_coarse else RESPONSE
        self.growth = PAID_GROWTH if source.is_paid else GROWTH
        self._copies, size = COPIES if is_coarse else 1, PROBES
        if source.is_paid:
            size = PAID_PROBES * (1 + (source.units.sites > 1))
            self._copies = size if source.units.is_pooled else COPIES
        self._batch, inputs = source.batch(size, noise, unknowns.inputs, self._copies, STEPS // 8)
        self.u = unknowns.draw(inputs)
        if source.is_paid:
            outcomes = source.forgiving(self.u[None], self._batch)[0]
        else:
            outcomes = source(self.u, self._batch)
        self._here = self._ordered(outcomes[None])
        misfit = typical_size(source.units.observed[self._batch.rows.flatten()] - outcomes)
        if source.units.is_pooled:
            rows = source.units.spread_rows(len(outcomes))
            misfits = source.units.observed[rows] - outcomes
            # An interpolant must serve the furthest rows of a law too.
            is_for_all = source.problem.distributions and not source.is_random
            misfit = misfits.abs().amax(dim=0) if is_for_all else typical_size(misfits)
        if not is_coarse:
            twins = _twin_distance(source, unknowns, self._batch, outcomes, noise)
            self.spread = usable_spread(twins, misfit, typical_size(outcomes))
        else:
            spread = usable_spread(misfit, misfit, typical_size(outcomes))
            seen = source.units.observed
            is_choice = ((seen == 0) | (seen == 1) | seen.isnan()).all(dim=0)
            self.spread = spread.masked_fill(is_choice, CHOICE_SPREAD)

    def __call__(self, moved: Tensor) -> Tensor:
        """Over `share`, for each (runs, unknowns) in `moved`."""
        source = self._source
        try:
            outcomes = (source.grid if source.is_paid else source.forgiving)(moved, self._batch)
        except OutOfRuns:
            return torch.zeros_like(moved[:, 0, 0])
        changes = (self._ordered(outcomes) - self._here).abs()
        sizes = (changes / self.spread).clamp(max=3).flatten(1, 3)  # so that no outlier decides
        means = sizes.nanmean(dim=1) if source.is_paid else sizes.mean(dim=1)
        return means.amax(dim=1) / self.share

    def _ordered(self, outcomes: Tensor) -> Tensor:
        sites = len(self._batch) // self._copies
        by_site = outcomes.view(len(outcomes), sites, self._copies, -1, outcomes.shape[2])
        return by_site.sort(dim=2).values if self._copies > 1 else by_site


def effect_scales(
    source: Source,
    unknowns: Unknowns,
    noise: Noise,
    guess: Tensor | None = None,
    only: int | None = None,
) -> Tensor:
    """In u, for every unknown or `only` the first so many. Exp and sigmoid limit them to 1."""
    response, intervals = Response(source, unknowns, noise), source.intervals[:only]
    u, share = response.u, response.share
    size = u[:, :only].abs().median(dim=0).values
    longest = u.new_tensor([math.inf if one.is_line else share for one in intervals])
    first = share * (size.clamp(min=1) / 4 if guess is None else guess)
    directions = torch.ones_like(u[0]).diag()[:only, None]

    def effects(steps: Tensor, todo: Tensor) -> Tensor:
        moves = (steps[:, None, None] * directions)[todo]
        return response((u if unknowns.law else u[:1]) + moves)

    steps, is_idle = sized_steps(
        effects, first.minimum(longest), longest, longest > 0, response.growth
    )
    scales = torch.where(is_idle, size.clamp(min=1), steps / share)
    return scales.maximum(STILL / RESPONSE * size)


def has_jumps(source: Source, centre: Tensor, axes: Tensor, noise: Noise) -> bool:
    """Whether outcomes jump as u moves along the short `axes`, or come to rest as if censored.

    Each of many runs follows a short way of its own, on which a smooth outcome changes evenly.
    """
    if source.units.is_trajectory:  # a path is rough if a shorter step is not that much less
        batch, way = source.batch(_SHORTER * STEPS, noise, axes.shape[1], 2)
        shares = axes.new_tensor([0, 1 / _SHORTER, 1])[:, None, None]
        outcomes = source.grid(centre + shares * (way.sign() @ axes.T), batch)
        short, long = (outcomes[1:] - outcomes[0]).square().nansum(dim=1)
        return bool((short * _SHORTER**1.5 > long).any())
    batch, way = source.batch(2 * PROBES, noise, axes.shape[1])
    pieces = torch.arange(_PIECES + 1, dtype=axes.dtype, device=axes.device)
    outcomes = source.grid(centre + pieces[:, None, None] * (way @ axes.T), batch)
    changes = outcomes.diff(dim=0).abs()
    total = changes.sum(dim=0)
    visible = total > RESPONSE * total.nan_to_num(0, 0).mean(dim=0) + STILL * outcomes[0].abs()
    return bool((visible & (changes.amax(dim=0) > _SUDDEN * total)).any())


def has_memory(source: Source, centre: Tensor, noise: Noise) -> bool:
    """Whether the noise of one step of a trajectory reaches later ones."""
    if not source.units.is_trajectory:
        return False
    batch, _ = source.batch(PROBES, noise)
    half, flipped = batch.rows.shape[1] // 2, batch.w.clone()
    flipped[:, : math.prod(source.noise_shape(half))] *= -1
    one, other = (
        source.unchecked(centre[None], Batch(w, batch.rows)).view(*batch.rows.shape, -1)[:, half:]
        for w in (batch.w, flipped)
    )
    return not one.equal(other)


def _twin_distance(
    source: Source, unknowns: Unknowns, batch: Batch, outcomes: Tensor, noise: Noise
) -> Tensor:
    """By column, the usual distance between two simulations of one row."""
    draws = noise.at("twin").normal(len(batch), unknowns.inputs + batch.w.shape[1])
    inputs, w = draws[:, : unknowns.inputs], draws[:, unknowns.inputs :]
    return typical_size(source(unknowns.draw(inputs), Batch(w, batch.rows)) - outcomes)


def shifted(u: Tensor, index: int, step: float | Tensor) -> Tensor:
    u = u.clone()
    u[:, index] += step
    return u
