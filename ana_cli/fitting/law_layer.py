"""The hidden layer for a problem with unknown distributions."""

import torch
from torch import Tensor

from ana_cli.fitting.bases import Projection, ShapeBasis
from ana_cli.fitting.conditioning import condition
from ana_cli.fitting.generators import Unknowns
from ana_cli.fitting.hidden_layer import HiddenLayer
from ana_cli.fitting.noise import Noise
from ana_cli.fitting.simulator import Simulator


class LawLayers:
    """Builds a fresh layer on demand, together with its features of the observations."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._projected: tuple[Projection, Tensor] | None = None

    def build(
        self, unknowns: Unknowns, steps: Tensor, units: int, noise: Noise
    ) -> tuple[HiddenLayer, Tensor]:
        simulator = self._simulator
        conditioning = condition(simulator, unknowns, noise.at("moments"), steps)
        # Without a context the projection depends on the observations alone.
        if self._projected is None or simulator.context is not None:
            residuals = conditioning.residuals(simulator.observed, slice(None))
            projection = Projection(residuals)
            pieces = [projection(residuals[at]) for at in simulator.parts(simulator.size)]
            self._projected = projection, torch.cat(pieces)
        projection, projected = self._projected
        basis = ShapeBasis(projection, projected, units, noise.at("centres"))
        observed = basis.of_projected(projected)
        layer = HiddenLayer(simulator, steps, conditioning, basis, observed.mean(dim=0))
        return layer, observed.sub_(layer.mean) if simulator.context is None else layer.observed()
