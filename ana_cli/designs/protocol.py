"""What a fit asks of the data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.observations import Observations


@dataclass(frozen=True)
class Cells:
    """Sets of observed rows that have one law, so that one set of simulations serves each."""

    leaders: Tensor  # (cells,): a row of each, which lends its context
    members: Tensor  # every row in them
    of_member: Tensor  # the cell of each member

    def __len__(self) -> int:
        return len(self.leaders)

    @property
    def shares(self) -> Tensor:
        return self.of_member.bincount().double() / len(self.members)


class Design(ABC):
    """Observed rows that are independent, given whatever else the simulator is told of them."""

    context: Tensor | None = None

    def __init__(self, observations: Observations, device: torch.device) -> None:
        self.device, groups = device, observations.groups
        self.groups = None if groups is None else torch.as_tensor(groups, device=device)
        self.observed = self._tensor(observations.outcomes)
        self.size, self.width = observations.outcomes.shape

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(np.ascontiguousarray(array), dtype=torch.float64, device=self.device)

    @abstractmethod
    def given(self, rows: Tensor) -> tuple[dict[str, Tensor], list[Tensor]]:
        """To simulate these rows: further entries of theta, and further arguments."""

    @abstractmethod
    def spread_rows(self, size: int) -> Tensor:
        """`size` observed rows that cover the contexts evenly."""

    @abstractmethod
    def batch_size(self, most: int) -> int:
        """The largest batch of at most this size that favours no context."""

    @abstractmethod
    def cells(self, most: int | None = None) -> Cells:
        """Every cell, or an even choice of `most` of them."""

    def covariance_of_mean(self, features: Tensor, fitted: int) -> Tensor:
        """From (size, k) features of the rows in order, to which `fitted` unknowns were fitted.

        Rows of one group count together, as in Liang and Zeger's cluster-robust variance.
        """
        centred, units = features - features.mean(dim=0), self.size
        if self.groups is not None:
            units = int(self.groups[-1]) + 1
            centred = centred.new_zeros(units, centred.shape[1]).index_add_(0, self.groups, centred)
            fitted = 1
        return centred.T @ centred * units / (self.size**2 * max(units - fitted, 1))

    def _evenly(self, size: int, among: int) -> Tensor:
        return (2 * torch.arange(size, device=self.device) + 1) * among // (2 * size)
