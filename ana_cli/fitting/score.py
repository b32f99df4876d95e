"""Boil the hidden layer down to one unit for each scalar: the simulator's own score.

With features f of covariance C and slopes G = d E[f] / du, the best estimating equations are
G' C^-1 (f - E[f]) = 0. As the features grow rich, these become the likelihood's.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.fitting.bases import ScoreBasis
from ana_cli.fitting.conditioning import condition
from ana_cli.fitting.generators import Unknowns
from ana_cli.fitting.hidden_layer import HiddenLayer
from ana_cli.fitting.noise import Noise
from ana_cli.fitting.scaling import covariance_of, thinned, whitening
from ana_cli.fitting.simulator import Simulator

UNITS, UNITS_WITH_CONTEXT = 24, 8


@dataclass(frozen=True)
class Score:
    layer: HiddenLayer  # its r <= p features have about unit variance under the model
    slopes: Tensor  # (r, p): of their mean, in u
    simulated: Tensor  # (size, r)


def build_score(
    simulator: Simulator, unknowns: Unknowns, steps: Tensor, size: int, noise: Noise
) -> Score:
    conditioning = condition(simulator, unknowns, noise.at("moments"), steps)
    batch, inputs = simulator.batch(size, noise.at("slopes"))
    u = unknowns.draw(inputs)
    outcomes = simulator(u, batch)
    residuals = conditioning.residuals(outcomes, batch.rows)
    observed = thinned(conditioning.residuals(simulator.observed, slice(None)), 1024)
    units = UNITS if simulator.context is None else UNITS_WITH_CONTEXT
    basis = ScoreBasis(residuals, observed, units, noise.at("centres"))
    layer = HiddenLayer(simulator, steps, conditioning, basis, basis(residuals).mean(dim=0))

    features = layer(outcomes, batch.rows)
    white, _ = whitening(covariance_of(features), layer.ridge)
    slopes = [layer.mean_slope(u, batch, index) for index in range(len(steps))]
    whitened = white.T @ torch.stack(slopes, dim=1)
    directions, sizes, _ = torch.linalg.svd(
        whitened / (whitened.norm(dim=0) + 1e-300), full_matrices=False
    )
    directions = directions[:, : max(int((sizes > 1e-9).sum()), 1)]
    readout = white @ directions
    return Score(layer.through(readout), directions.T @ whitened, features @ readout)
