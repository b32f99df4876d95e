"""The scale of each unknown that has no bounds, by a ladder of moves in powers of ten."""

import math

import torch
from torch import Tensor

from ana_cli.costly.sampler import Sampler
from ana_cli.noise import Noise

VALUES, LEAST_PAIRS = 24, 3  # rows, and units, that are compared at each rung
CLEAR = 0.5  # of the change between two seeds, beyond that with the same seed
LINEAR = 5.0  # the least growth of an effect over one rung, if it is in proportion
RUNGS = 7  # at most


def reaches(
    sampler: Sampler, point: Tensor, guess: Tensor, lines: list[int], most: float, noise: Noise
) -> Tensor:
    """For those in `lines`, the move that shifts the outcomes by their spread, or by their misfit.

    It stays at the `guess` if no rung shows one within `most` runs.
    """
    layout, found, last = sampler.layout, guess.clone(), sampler.ledger.used + most
    units = layout.spread_units(VALUES)
    copies = math.ceil(max(VALUES / len(layout.rows(units)), LEAST_PAIRS / len(units)))
    cost = 2 * copies * len(layout.sites(units)[0])

    def pairs(moves: Tensor, twins: bool, key: int) -> Tensor:
        """(2, moves, copies, rows, columns): at the point plus and minus each move."""
        u = (point + torch.cat([moves, -moves])).repeat_interleave(copies, dim=0)
        u = u[:, None].expand(-1, len(units), -1)
        x = sampler.draw(u, units, noise.at(key), fresh=len(u) // (1 + twins)).outcomes
        return x.unflatten(0, (2, len(moves), copies))

    def changes(moves: Tensor, key: int) -> Tensor:
        """(moves, columns): their mean size."""
        return pairs(moves, True, key).diff(dim=0).abs().nanmean(dim=(0, 2, 3))

    if not lines or cost * (2 + len(lines)) > most:
        return found
    here = pairs(0 * point[None], False, RUNGS)[:, 0]
    seen = sampler.observed[layout.rows(units)]
    if layout.is_pooled:
        seen = sampler.observed[torch.arange(copies) * len(sampler.observed) // copies, None]
    spread = (
        (here[0] - here[1])
        .abs()
        .nanmean(dim=(0, 1))
        .maximum((here - seen).abs().nanmean(dim=(0, 1, 2)))
    )
    if not (varies := spread > 0).any():
        return found
    # It is up to 1 if the simulator ignores its seed.
    floor = float((changes(0 * point[None], RUNGS + 1)[0] / spread)[varies].mean().nan_to_num(0))
    moves, before = guess.clone(), dict[int, float]()
    for _ in range(RUNGS):
        if not lines or sampler.ledger.used + cost * len(lines) > last:
            break
        # Rungs share their seeds, or chance would hide that an effect levels off.
        ratios = (changes(moves.diag()[lines], 0) / spread)[:, varies].mean(dim=1) - floor
        for index, ratio in zip(list(lines), ratios.tolist(), strict=True):
            is_clear, earlier = not ratio < CLEAR, before.get(index, ratio)  # NaN: every run failed
            if is_clear and math.isfinite(ratio):
                levels_off = ratio < LINEAR * earlier and earlier < CLEAR  # as for a shape
                found[index] = moves[index] / 10 if levels_off else 2 * moves[index] / ratio
            if (earlier < CLEAR) == is_clear:
                lines = [other for other in lines if other != index]
            moves[index] *= 0.1 if is_clear else 10
            before[index] = ratio
    return found
