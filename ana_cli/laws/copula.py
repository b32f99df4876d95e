"""A law as its marginals and their dependence (Sklar, 1959), in free coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.bands import BOOTSTRAP_LEVELS
from ana_cli.laws.mixture import Mixture

KNOTS, SPAN = 257, 5.0  # in the components' standard deviations

Marginal = tuple[np.ndarray, np.ndarray]  # rising places, and the distribution function there


@dataclass(frozen=True)
class Copula:
    """A draw of a Gaussian mixture, with each coordinate then put through a rising map."""

    weights: Tensor
    means: Tensor
    factors: Tensor
    knots: Tensor  # (k, KNOTS): the map is linear between them, and level beyond
    values: Tensor

    kind = "copula"

    @classmethod
    def of(cls, base: Mixture, marginals: Sequence[Marginal]) -> "Copula":
        knots, shares = marginal_grids(base, KNOTS)
        rows = zip(shares.cpu().numpy(), marginals, strict=True)
        values = np.array([quantiles_of(*marginal, levels) for levels, marginal in rows])
        return cls(base.weights, base.means, base.factors, knots, knots.new_tensor(values))

    @property
    def inputs(self) -> int:
        return 1 + self.means.shape[1]

    def draw(self, normal: Tensor) -> Tensor:
        return self.mapped(Mixture(self.weights, self.means, self.factors).draw(normal))

    def mapped(self, draws: Tensor) -> Tensor:
        v = draws.T.contiguous()
        right = torch.searchsorted(self.knots, v).clamp(1, self.knots.shape[1] - 1)
        low, high = self.knots.gather(1, right - 1), self.knots.gather(1, right)
        share = ((v - low) / (high - low)).clamp(0, 1)
        return self.values.gather(1, right - 1).lerp(self.values.gather(1, right), share).T


def marginal_grids(law: Mixture, size: int) -> tuple[Tensor, Tensor]:
    """(k, size): evenly spaced places that span each marginal, and its distribution function."""
    spreads = law.factors.norm(dim=2)
    low, high = (law.means - SPAN * spreads).amin(0), (law.means + SPAN * spreads).amax(0)
    shares = torch.linspace(0, 1, size, dtype=low.dtype, device=low.device)
    places = low[:, None].lerp(high[:, None], shares)
    return places, law.marginal_shares(places)


def quantiles_of(places: np.ndarray, shares: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Linear in normal scores, which is exact for a normal law and follows any other's tails."""
    scores, wanted = (
        torch.special.ndtri(torch.from_numpy(one.clip(1e-9, 1 - 1e-9))).numpy()
        for one in (shares, levels)
    )
    return np.interp(wanted, np.maximum.accumulate(scores), places)


def quantile_table(places: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """At BOOTSTRAP_LEVELS, for each row of `shares`. Sorting mends one that does not rise."""
    return np.array([quantiles_of(places, row, BOOTSTRAP_LEVELS) for row in np.sort(shares)])
