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
WORTHWHILE, SHAPE_MATTERS = 0.03, 0.3  # shares of the information
WRONG_SHAPE = 4.0  # noise levels


@dataclass(frozen=True)
class Score:
    layer: HiddenLayer  # its r <= p features have about unit variance under the model
    slopes: Tensor  # (r, p): of their mean, in u
    simulated: Tensor  # (size, r)


def build_score(
    simulator: Simulator,
    unknowns: Unknowns,
    steps: Tensor,
    size: int,
    ridge: float | None,
    noise: Noise,
) -> Score:
    """`ridge` is added on the units of shape. None leaves them out."""
    layer, features, slopes = _explore(simulator, unknowns, steps, size, ridge is not None, noise)
    white, _ = whitening(covariance_of(features), _with_shape_ridge(layer, ridge or 0.0))
    whitened = white.T @ slopes
    directions, sizes, _ = torch.linalg.svd(
        whitened / (whitened.norm(dim=0) + 1e-300), full_matrices=False
    )
    directions = directions[:, : max(int((sizes > 1e-9).sum()), 1)]
    readout = white @ directions
    return Score(layer.through(readout), directions.T @ whitened, features @ readout)


def shape_share(
    simulator: Simulator, unknowns: Unknowns, steps: Tensor, size: int, noise: Noise
) -> float:
    """The largest share of the information, in any direction, that means and variances miss.

    It counts as zero where it is modest and the data plainly have another shape than the model.
    """
    layer, features, slopes = _explore(simulator, unknowns, steps, size, True, noise)
    covariance = covariance_of(features)
    white, ridge = whitening(covariance, layer.ridge)
    rich, plain = (
        white.T @ slopes,
        whitening(covariance, _with_shape_ridge(layer, 1e6))[0].T @ slopes,
    )
    sums = [layer(simulator.observed[at], at).sum(dim=0) for at in layer.parts(simulator.size)]
    gap = (torch.stack(sums).sum(dim=0) / simulator.size - features.mean(dim=0)) @ white
    noise_level = max(float((1 - ridge).sum()), 1.0) * (1 / simulator.size + 1 / len(features))
    misfit = float(gap @ gap) / noise_level
    norms = rich.norm(dim=0) + 1e-300
    _, sizes, axes = torch.linalg.svd(rich / norms, full_matrices=False)
    informed = axes[sizes > 1e-6].T / sizes[sizes > 1e-6]
    if informed.shape[1] == 0:
        return 0.0
    share = 1 - float(torch.linalg.svdvals((plain / norms) @ informed).min()) ** 2
    return 0.0 if share < SHAPE_MATTERS and misfit > WRONG_SHAPE else share


def shape_ridge(share: float) -> float | None:
    """Mute the units of shape unless they add information.

    Their weights are noisy. Where the model is wrong, as for real rates with their heavy tails,
    that noise is multiplied by the misfit and moves the estimates by whole standard errors.
    """
    return (WORTHWHILE / share) ** 4 if share > WORTHWHILE else None


def _with_shape_ridge(layer: HiddenLayer, ridge: float) -> Tensor:
    return layer.ridge + ridge * (layer.ridge > ScoreBasis.RIDGE)


def _explore(
    simulator: Simulator, unknowns: Unknowns, steps: Tensor, size: int, shape: bool, noise: Noise
) -> tuple[HiddenLayer, Tensor, Tensor]:
    """A full hidden layer, its features of some simulations, and the slopes of their mean."""
    conditioning = condition(simulator, unknowns, noise.at("moments"), steps)
    batch, inputs = simulator.batch(size, noise.at("slopes"))
    u = unknowns.draw(inputs)
    outcomes = simulator(u, batch)
    residuals = conditioning.residuals(outcomes, batch.rows)
    observed = thinned(conditioning.residuals(simulator.observed, slice(None)), 1024)
    units = UNITS if simulator.context is None else UNITS_WITH_CONTEXT
    basis = ScoreBasis(residuals, observed, units * shape, noise.at("centres"))
    layer = HiddenLayer(simulator, steps, conditioning, basis, basis(residuals).mean(dim=0))
    return layer, layer(outcomes, batch.rows), layer.mean_slopes(u, batch, len(steps))
