"""The hidden layer for a problem with unknown distributions."""

import torch
from torch import Tensor

from ana_cli.moments.bases import Projection, ShapeBasis
from ana_cli.moments.conditioning import condition
from ana_cli.moments.hidden_layer import HiddenLayer
from ana_cli.noise import Noise
from ana_cli.simulation.simulator import Simulator
from ana_cli.unknowns.state import Unknowns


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
        if self._projected is None or simulator.design.context is not None:
            residuals = conditioning.residuals(simulator.design.observed, slice(None))
            projection = Projection(residuals)
            pieces = [projection(residuals[at]) for at in simulator.parts(simulator.design.size)]
            self._projected = projection, torch.cat(pieces)
        projection, projected = self._projected
        basis = ShapeBasis(projection, projected, units, noise.at("centres"))
        observed = basis.of_projected(projected)
        layer = HiddenLayer(simulator, steps, conditioning, basis, observed.mean(dim=0))
        if simulator.design.context is None:
            return layer, observed.sub_(layer.mean)
        return layer, layer.observed()
