"""The hidden layer for a problem with unknown distributions."""

import torch
from torch import Tensor

from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.sources.source import Source
from ana_cli.summaries.bases import Projection, ShapeBasis
from ana_cli.summaries.conditioning import condition
from ana_cli.summaries.hidden_layer import HiddenLayer


class LawLayers:
    """Builds a fresh layer on demand, together with its features of the observations."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._projected: tuple[Projection, Tensor] | None = None

    def build(
        self, unknowns: Unknowns, steps: Tensor, neurons: int, noise: Noise
    ) -> tuple[HiddenLayer, Tensor]:
        source = self._source
        conditioning = condition(source, unknowns, noise.at("moments"), steps)
        # Without a context the projection depends on the observations alone.
        if self._projected is None or source.units.context is not None:
            residuals = conditioning.residuals(source.units.observed, slice(None))
            projection = Projection(residuals)
            pieces = [projection(residuals[at]) for at in source.parts(source.units.size)]
            self._projected = projection, torch.cat(pieces)
        projection, projected = self._projected
        basis = ShapeBasis(projection, projected, neurons, noise.at("centres"))
        observed = basis.of_projected(projected)
        layer = HiddenLayer(source, steps, conditioning, basis, observed.mean(dim=0))
        if source.units.context is None:
            return layer, observed.sub_(layer.mean)
        return layer, layer.observed()
