"""Why the scalars' rounds came to rest without matching the data, in words."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ana_cli.methods.solved.score_game import ScoreGame
from ana_cli.methods.trainer import Stop
from ana_cli.moments.scaling import NEGLIGIBLE
from ana_cli.solvers.levenberg_marquardt import Step
from ana_cli.unknowns.space import Space

SIGNIFICANT = 3.0  # a gap in standard errors, and a misfit over its noise level


def unsolved(
    space: Space, point: Tensor, free: list[int], game: ScoreGame, step: Step
) -> Stop | None:
    """Equations may stay unsolved where a bound is in the way, or no move has any effect."""
    gap, slopes = game.gap(step.x), game.errors_per_move
    if gap.norm() < SIGNIFICANT:
        return None
    norms = slopes.norm(dim=0).clamp(min=torch.finfo(gap.dtype).tiny)
    wanted = -torch.linalg.pinv(slopes / norms) @ gap / norms
    place = int(wanted.abs().argmax())
    if wanted.abs().max() < 1:
        return Stop(
            "failed",
            "no step lowers the loss, though the data are not matched. The simulator may be "
            "unable to reach them, or be undefined nearby (set problem.bounds).",
        )
    end = space.intervals[free[place]].ends[bool(wanted[place] > 0)]
    if math.isfinite(end) or step.after >= step.before:
        return None
    return _ran_away(space, point, free[place])


def stranded(
    space: Space,
    point: Tensor,
    free: list[int],
    effects: Tensor,
    outcomes: Callable[[Tensor], Tensor],
) -> Stop | None:
    """A scalar without effect, though it has one nearer home. `outcomes` maps many points."""
    guess = space.first_guess()
    for index, effect in zip(free, effects, strict=True):
        end = space.intervals[index].ends[bool(point[index] > guess[index])]
        if effect < NEGLIGIBLE and math.isinf(end):
            both = point.repeat(2, 1)
            both[1, index] = guess[index]
            if not torch.equal(*outcomes(both)):
                return _ran_away(space, point, index)
    return None


def _ran_away(space: Space, point: Tensor, index: int) -> Stop:
    name, value = list(space.values(point).items())[index]
    return Stop(
        "failed",
        f"{name} ran away, to {float(value):.3g}: the further it goes, the better the fit, so "
        "these data give it no finite estimate. Limit it with "
        f"{space.problem.bounds_key(name)}, or make it known.",
    )
