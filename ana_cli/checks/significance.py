"""What the tests of the fit check share."""

import math

import torch

Finding = tuple[float, str]  # a p-value, and the misfit that a small one would show


def two_sided(z: float) -> float:
    return math.erfc(abs(z) / math.sqrt(2))


def binomial_below(limit: int, trials: int, chance: float) -> float:
    """P(successes < limit). SciPy has it too, but takes longer to import than the check to run."""
    k = torch.arange(min(limit, trials + 1), dtype=torch.float64, device="cpu")
    ways = math.lgamma(trials + 1) - (k + 1).lgamma() - (trials - k + 1).lgamma()
    return float((ways + k * math.log(chance) + (trials - k) * math.log1p(-chance)).exp().sum())
