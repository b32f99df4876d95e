"""Eigenvalue shrinkage under the spiked covariance model (Johnstone, 2001; Paul, 2007)."""

import math

import torch
from torch import Tensor


def spikes(sample: Tensor, draws: int, least: float = 0.0) -> Tensor:
    """A sample covariance that should be near I, less all that `draws` would show of I itself.

    Eigenvalues within Marchenko and Pastur's bulk become 1. The rest lose their bias, and are kept
    at `least` or above.
    """
    values, directions = torch.linalg.eigh(sample)
    ratio = len(sample) / max(draws, 1)
    low, high = max(1 - math.sqrt(ratio), 0) ** 2, (1 + math.sqrt(ratio)) ** 2
    middle = (values + 1 - ratio) / 2
    apart = (middle.square() - values).clamp(min=0).sqrt()
    kept = torch.where(values > high, middle + apart, 1.0)
    if ratio < 1:
        kept = torch.where(values < low, middle - apart, kept)
    return (directions * kept.clamp(min=least)) @ directions.T
