"""An interval's ends by inverting the likelihood-ratio test, with no likelihood.

The simulated score is integrated along the path on which the other scalars fit best. That gives a
profile quasi-likelihood (Wedderburn, 1974), and an end lies where its signed root reaches t.
"""

import math

import torch
from torch import Tensor

from ana_cli.summaries.equations import Scoring

MOST_STEPS = 6  # along one side
LONGEST_STEP = 1.0  # in long moves
NEAR_ENOUGH = 0.85  # of the way, from where a straight line will do


def profile_ends(
    scoring: Scoring, estimate: Tensor, index: int, margin: float, scales: Tensor
) -> tuple[float, float]:
    """In u. If the problem were linear they would lie `margin` to either side."""
    step, covariance = scoring(estimate)
    # Coarser weights than the fit's leave a score at the estimate, which is not the data's doing.
    offset = torch.linalg.solve(covariance, step)
    level = margin / math.sqrt(covariance[index, index])  # above t where the sandwich is wider

    def end(side: int) -> float:
        point, score, local = estimate, torch.zeros_like(estimate), covariance
        fall = root = 0.0
        for _ in range(MOST_STEPS):
            along = local[index] / local[index, index].sqrt()
            move = _of_others(local, score, index) + side * min(level - root, level / 2) * along
            move = move / (move / scales / LONGEST_STEP).abs().max().clamp(min=1)
            point, before, last_root = point + move, score, root
            step, local = scoring(point)
            score = torch.linalg.solve(local, step) - offset
            fall -= float((before + score) @ move)
            root = math.sqrt(max(fall - float(score @ _of_others(local, score, index)), 0))
            if root > NEAR_ENOUGH * level:
                return float(point[index] + move[index] * (level - root) / (root - last_root))
        return float(point[index])

    return end(-1), end(1)


def _of_others(covariance: Tensor, score: Tensor, index: int) -> Tensor:
    """The step of Fisher scoring with one scalar held."""
    step = covariance @ score
    return step - covariance[index] * step[index] / covariance[index, index]
