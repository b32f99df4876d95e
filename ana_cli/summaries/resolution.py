"""The noise that rounding has put into the observations."""

import math

import torch
from torch import Tensor

from ana_cli.solvers.scaling import thinned

MOST_DIGITS = 10
SINGLE_PRECISION = 2.0**-24


def resolution(observed: Tensor) -> Tensor:
    """By column, the standard deviation of a rounding to decimals or to significant digits."""
    x = thinned(observed, 512)
    own = 10 ** x.abs().clamp(min=1e-100).log10().floor()
    found = SINGLE_PRECISION * x.square().mean(dim=0).sqrt()
    for unit in (own, own.amax(dim=0).expand_as(x)):
        for digits in reversed(range(MOST_DIGITS)):
            steps = x / (step := unit / 10**digits)
            is_whole = ((steps - steps.round()).abs() < 1e-4).all(dim=0)
            size = step.square().mean(dim=0).sqrt() / math.sqrt(12)
            found = torch.where(is_whole, size.maximum(found), found)
    return found
