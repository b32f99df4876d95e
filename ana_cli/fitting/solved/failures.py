"""Why the scalars' rounds came to rest without matching the data, in words."""

import math

import torch
from torch import Tensor

from ana_cli.fitting.solved.score_game import ScoreGame
from ana_cli.fitting.trainer import Stop
from ana_cli.laws.space import Space
from ana_cli.noise import Noise
from ana_cli.solvers.levenberg_marquardt import Step
from ana_cli.solvers.scaling import NEGLIGIBLE
from ana_cli.sources.response import PROBES
from ana_cli.summaries.protocol import Summary

SIGNIFICANT = 3.0  # a gap in standard errors, and a misfit over its noise level
SEARCH_ADVICE = (
    "Either the search failed, or the model cannot give such data. Set problem.init near the "
    "answer, narrow problem.bounds, or ask for more starts, as with starts=20."
)


def unsolved(
    summary: Summary, point: Tensor, free: list[int], game: ScoreGame, step: Step
) -> Stop | None:
    """Equations may stay unsolved where a bound is in the way, or no move has any effect."""
    space, gap, slopes = summary.space, game.gap(step.x), game.errors_per_move
    if gap.norm() < SIGNIFICANT:
        return None
    norms = slopes.norm(dim=0).clamp(min=torch.finfo(gap.dtype).tiny)
    wanted = -torch.linalg.pinv(slopes / norms) @ gap / norms
    place = int(wanted.abs().argmax())
    end = space.intervals[free[place]].ends[bool(wanted[place] > 0)]
    if summary.source.is_paid:
        is_bound = math.isfinite(end) and wanted.abs().max() > 10  # long moves: its slope has faded
        away = "the runs were spent while the answer still lay away from them."
        return None if is_bound else Stop("max_iterations", away)
    if wanted.abs().max() < 1:
        return Stop(
            "failed",
            "no step lowers the loss, though the data are not matched. The simulator may be "
            f"undefined nearby. {SEARCH_ADVICE}",
        )
    if math.isfinite(end) or step.after >= step.before:
        return None
    return _ran_away(space, point, free[place])


def stranded(
    summary: Summary, point: Tensor, free: list[int], effects: Tensor, noise: Noise
) -> Stop | None:
    """An unknown without effect, though it has one nearer home."""
    source, space = summary.source, summary.space
    guess, (batch, _) = source.first_guess(), source.batch(PROBES, noise)
    for index, effect in zip(free, effects, strict=True):
        if index >= len(guess) or source.is_paid:
            break
        end = space.intervals[index].ends[bool(point[index] > guess[index])]
        if effect < NEGLIGIBLE and math.isinf(end):
            both = point[: len(guess)].repeat(2, 1)
            both[1, index] = guess[index]
            if not torch.equal(*source.grid(both[:, None], batch)):
                stop = _ran_away(space, point, index)
                return Stop(
                    stop.status, f"{stop.message} It also misfits the data. {SEARCH_ADVICE}"
                )
    return None


def _ran_away(space: Space, point: Tensor, index: int) -> Stop:
    name, value = list(space.values(point).items())[index]
    return Stop(
        "failed",
        f"{name} ran away, to {float(value):.3g}: the further it goes, the better the fit, so "
        "these data give it no finite estimate. Limit it with "
        f"{space.problem.bounds_key(name)}, or make it known.",
    )
