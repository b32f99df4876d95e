"""The standard normal law, in logarithms."""

import math

import torch
from torch import Tensor


def log_normal(z: Tensor) -> Tensor:
    """Of the joint density along the last axis."""
    return -(z.square() + math.log(2 * math.pi)).sum(dim=-1) / 2


def log_mass(low: Tensor, high: Tensor) -> Tensor:
    """From whichever tail keeps the digits."""
    is_right = low > -high
    low, high = (-high).where(is_right, low), (-low).where(is_right, high)
    larger = torch.special.log_ndtr(high)
    logs = larger + (-(torch.special.log_ndtr(low) - larger).expm1()).log()
    return logs.where(high > low, -math.inf)


def mean_waves(low: Tensor, high: Tensor, count: int) -> Tensor:
    """(..., count): the means of cos(pi j p) for p between two probabilities, as in Neyman's (1937)
    smooth test. For a uniform p they have mean 0, and a variance of 1/2 at most."""
    orders = torch.arange(1, count + 1, dtype=low.dtype, device=low.device)
    low, high = low[..., None], high[..., None]
    return (orders * math.pi * (low + high) / 2).cos() * (orders * (high - low) / 2).sinc()
