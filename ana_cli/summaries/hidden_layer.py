"""The discriminator's hidden layer, fixed for a round."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ana_cli.sources.response import shifted
from ana_cli.sources.source import Batch
from ana_cli.summaries.bases import ShapeBasis
from ana_cli.summaries.conditioning import Conditioning
from ana_cli.summaries.features import Features

MOST_PRODUCTS = 256  # of an instrument and a unit


@dataclass
class HiddenLayer(Features):
    """The basis of a row's residual, and with a context also its products with the instruments."""

    conditioning: Conditioning
    basis: ShapeBasis
    mean: Tensor  # of the basis; centred units do not feel which rows a batch happens to hold
    readout: Tensor | None = None  # (m, r): if given, the layer returns these combinations

    @property
    def neurons(self) -> int:
        return max(len(self.mean), self.source.units.width)

    @property
    def ridge(self) -> Tensor:
        instruments = self.conditioning.instruments
        if instruments is None:
            return self.basis.ridge
        products = self.basis.ridge[: self._multiplied].repeat(instruments.shape[1])
        return torch.cat([self.basis.ridge, products])

    @property
    def _multiplied(self) -> int:
        instruments = self.conditioning.instruments
        count = 0 if instruments is None else instruments.shape[1]
        return min(len(self.mean), max(MOST_PRODUCTS // max(count, 1), 2))

    def through(self, readout: Tensor) -> "HiddenLayer":
        return replace(self, readout=readout)

    def __call__(self, outcomes: Tensor, rows: Tensor | slice) -> Tensor:
        neurons = self.basis(self.conditioning.residuals(outcomes, rows)).sub_(self.mean)
        if self.conditioning.instruments is None or not self.conditioning.instruments.shape[1]:
            return neurons if self.readout is None else neurons @ self.readout
        instruments, first = self.conditioning.instruments[rows], neurons[:, : self._multiplied]
        if self.readout is None:
            return torch.cat(
                [neurons, (instruments[:, :, None] * first[:, None]).flatten(1)], dim=1
            )
        # The same as the products times the readout, without ever holding the products.
        plain, rest = self.readout[: len(self.mean)], self.readout[len(self.mean) :]
        features = neurons @ plain
        for instrument, block in zip(instruments.T, rest.split(first.shape[1]), strict=True):
            features = torch.addcmul(features, instrument[:, None], first @ block)
        return features

    def mean_slopes(self, u: Tensor, batch: Batch, count: int) -> Tensor:
        """(features, count): the mean of `slope` before any readout, without the products."""
        return torch.stack([self._mean_slope(u, batch, j) for j in range(count)], dim=1)

    def _mean_slope(self, u: Tensor, batch: Batch, index: int) -> Tensor:
        step = self.steps[index]
        ahead, behind = (
            self.basis(self.conditioning.residuals(self.source(at, batch), batch.rows))
            for at in (shifted(u, index, step), shifted(u, index, -step))
        )
        change = ahead.sub_(behind)
        sums = [change.sum(dim=0)]
        if self.conditioning.instruments is not None:
            instruments = self.conditioning.instruments[batch.rows]
            sums.append((instruments.T @ change[:, : self._multiplied]).flatten())
        return torch.cat(sums) / (2 * step * len(batch))
