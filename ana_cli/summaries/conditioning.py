"""Take the context out of the outcomes, by the simulator's own conditional mean and spread."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import typical_size, usable_spread
from ana_cli.sources.response import shifted
from ana_cli.sources.source import Batch, Source


@dataclass(frozen=True)
class Conditioning:
    """For each observed row, where its outcome is expected. All None without a context."""

    centre: Tensor | None = None  # (n, d)
    spread: Tensor | None = None  # (n, d)
    # (n, q), centred and orthonormal: the ways in which rows differ in what they say of theta.
    instruments: Tensor | None = None

    def residuals(self, outcomes: Tensor, rows: Tensor | slice) -> Tensor:
        if self.centre is None or self.spread is None:
            return outcomes
        return (outcomes - self.centre[rows]) / self.spread[rows]


def condition(
    source: Source, unknowns: Unknowns, noise: Noise, steps: Tensor | None = None
) -> Conditioning:
    """With `steps`, also the instruments: each unknown's effect on the mean and the log-spread.

    A residual and its square, weighted by those effects, are the quasi-score.
    """
    if source.units.context is None:
        return Conditioning()
    columns = unknowns.inputs + source.noise_dim
    # All rows share these draws, so the moments are smooth in the context.
    draws = noise.balanced_normal(4 if columns <= 1 else 16, columns)
    u, w = unknowns.draw(draws[:, : unknowns.inputs]), draws[:, unknowns.inputs :]
    centre, own_spread = _moments(source, u, w)
    spread = _usable(own_spread, source.units.observed - centre, centre)
    if steps is None:
        return Conditioning(centre, spread)

    effects = [source.units.context]  # a safety net for what a few draws cannot show
    for index, step in enumerate(steps):
        moved_centre, moved_spread = _moments(source, shifted(u, index, step), w)
        changes = torch.cat([moved_centre - centre, moved_spread - own_spread], dim=1)
        effects.append(changes / spread.repeat(1, 2))
    return Conditioning(centre, spread, _orthonormal(effects, most=2 * len(steps) + 2))


def _moments(source: Source, u: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
    count, centres, spreads = len(u), [], []
    every_row = torch.arange(source.units.size, device=u.device)
    for rows in every_row.split(max(source.chunk // count, 1)):
        batch = Batch(w.repeat_interleave(len(rows), dim=0), rows.repeat(count))
        outcomes = source(u.repeat_interleave(len(rows), dim=0), batch)
        outcomes = outcomes.reshape(count, len(rows), -1)
        centres.append(outcomes.mean(dim=0))
        spreads.append((outcomes - centres[-1]).square().mean(dim=0).sqrt())
    return torch.cat(centres), torch.cat(spreads)


def _usable(spread: Tensor, residuals: Tensor, centre: Tensor) -> Tensor:
    usual = typical_size(spread)
    floor = usable_spread(usual, typical_size(residuals), typical_size(centre))
    # A few draws can all be equal where the outcome is a count.
    return torch.where(spread > 1e-6 * floor, spread, floor)


def _orthonormal(effects: list[Tensor], most: int) -> Tensor:
    context, *responses = effects
    context = context - context.mean(dim=0)
    response = torch.cat(responses, dim=1)
    response -= response.mean(dim=0)
    sizes = response.square().mean(dim=0).sqrt()
    varied = sizes > 1e-7 * sizes.max() + 1e-14  # the rest is constant but for rounding
    context = context / (context.square().mean(dim=0).sqrt() + 1e-300)
    columns = torch.cat([response[:, varied] / sizes[varied], 0.1 * context], dim=1)
    variances, directions = torch.linalg.eigh(columns.T @ columns / len(columns))
    variances, directions = variances.flip(0)[:most], directions.flip(1)[:, :most]
    kept = variances > 1e-7
    return columns @ (directions[:, kept] / variances[kept].sqrt())
