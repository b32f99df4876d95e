"""The shape of the units' law: a mixture with mean 0 and covariance I, if the data support one."""

from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor

from ana_cli.laws.mixture import Mixture
from ana_cli.laws.state import tensors_of
from ana_cli.solvers.deconvolution import TOLERANCE, Evidence, deconvolve


@dataclass(frozen=True)
class OwnParameters:
    """Each unit's posterior of z, under a working law u = centre + factor @ z, z ~ N(0, I)."""

    centre: Tensor
    factor: Tensor
    means: Tensor  # (units, k)
    covariances: Tensor
    fitted: Tensor | None = None  # (rows, width): the mean outcomes there

    def under(self, law: Mixture) -> tuple[Tensor, Tensor, Tensor]:
        """By component and unit: the log of the joint chance, and the mean and covariance of u."""
        inverse = torch.linalg.inv(self.factor)
        roots = inverse @ law.factors
        covariances = roots @ roots.mT + 1e-10 * torch.ones_like(self.centre).diag()
        prior = law.weights, (law.means - self.centre) @ inverse.T, covariances
        evidence = Evidence.of_posteriors(self.means, self.covariances)
        chances, means, spreads = evidence.posteriors(prior)
        return chances, self.centre + means @ self.factor.T, self.factor @ spreads @ self.factor.T


def choose_shape(
    means: Tensor,
    covariances: Tensor,
    components: int | None,
    repeats: float,
    tolerance: float = TOLERANCE,
) -> Mixture | None:
    """From each unit's posterior under N(0, I). None for a normal law."""
    evidence = Evidence.of_posteriors(means, covariances)
    weights, centres, spreads = deconvolve(evidence, components, repeats, tolerance)
    if len(weights) == 1:
        return None
    return Mixture(weights, centres, torch.linalg.cholesky(spreads)).standardised()


def independent(entries: list[Mixture]) -> Mixture:
    """The joint law of independent entries, with a component for each combination of theirs."""

    def product(one: Mixture, other: Mixture) -> Mixture:
        counts = (torch.arange(len(law.weights), device=one.means.device) for law in (one, other))
        i, j = torch.cartesian_prod(*counts).T
        spreads = [law.factors.diagonal(dim1=1, dim2=2)[at] for law, at in ((one, i), (other, j))]
        means = torch.cat([one.means[i], other.means[j]], dim=1)
        return Mixture(one.weights[i] * other.weights[j], means, torch.cat(spreads, 1).diag_embed())

    return reduce(product, entries)


def as_structure(shape: Mixture | None) -> dict[str, Tensor]:
    return {} if shape is None or len(shape.weights) == 1 else tensors_of(shape)


def shape_of(structure: dict[str, Tensor]) -> Mixture | None:
    if "weights" not in structure:
        return None
    return Mixture(structure["weights"], structure["means"], structure["factors"])
