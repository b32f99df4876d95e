"""The shape of the groups' law: a mixture with mean 0 and covariance I, if the data support one."""

import torch
from torch import Tensor

from ana_cli.solvers.deconvolution import TOLERANCE, Evidence, deconvolve
from ana_cli.unknowns.mixture import Mixture


def choose_shape(
    means: Tensor,
    covariances: Tensor,
    components: int | None,
    repeats: float,
    tolerance: float = TOLERANCE,
) -> dict[str, Tensor]:
    """From each group's posterior under N(0, I), as plain tensors. Empty for a normal law."""
    evidence = Evidence.of_posteriors(means, covariances)
    weights, centres, spreads = deconvolve(evidence, components, repeats, tolerance)
    if len(weights) == 1:
        return {}
    centres = centres - weights @ centres
    whole = (centres.T * weights) @ centres + (weights[:, None, None] * spreads).sum(dim=0)
    inverse = torch.linalg.inv(torch.linalg.cholesky(whole)).tril()
    factors = inverse @ torch.linalg.cholesky(spreads)
    return {"weights": weights, "means": centres @ inverse.T, "factors": factors}


def shape_of(structure: dict[str, Tensor]) -> Mixture | None:
    if "weights" not in structure:
        return None
    return Mixture(structure["weights"], structure["means"], structure["factors"])
