"""The frozen games of one round, when every unknown is a scalar."""

from torch import Tensor

from ana_cli.fitting.game import Game
from ana_cli.fitting.generators import Unknowns
from ana_cli.fitting.hidden_layer import HiddenLayer
from ana_cli.fitting.losses import Loss, Target, Value
from ana_cli.fitting.noise import Noise
from ana_cli.fitting.response import scalar_units
from ana_cli.fitting.scaling import blurred, covariance_of, thinned, whitening
from ana_cli.fitting.score import Score
from ana_cli.fitting.simulator import Batch

LEAST_DAMPING = 1e-4  # on a chi-square scale


def score_game(score: Score, unknowns: Unknowns, size: int, loss: Loss, noise: Noise) -> Game:
    """One unit for each scalar. Its zero is as good as a likelihood's, but may be a false one."""
    observed = score.layer.observed()
    gap = score.simulated.mean(dim=0) - observed.mean(dim=0)
    pooled = (covariance_of(observed) + covariance_of(score.simulated)) / 2
    # The ridge keeps a far sample from being separable, and must survive the rounding of huge
    # variances. It is the same in all directions, or the way to the data would be a narrow valley.
    white, ridge = whitening(pooled, 0.01 + gap @ gap / 4 + 1e-12 * pooled.diagonal())
    value = loss.solved(Target(observed, white, ridge, noise.at("loss")))
    batch, _ = score.layer.simulator.batch(size, noise.at("game"))
    return _game(score.layer, unknowns, batch, value, white.T @ score.slopes)


def shape_game(
    layer: HiddenLayer, observed: Tensor, unknowns: Unknowns, size: int, loss: Loss, noise: Noise
) -> tuple[Game, float]:
    """Many units, which see any misfit. Also returns the squared gap over its noise level."""
    batch, inputs = layer.simulator.batch(size, noise.at("game"))
    u = unknowns.draw(inputs)
    simulated = layer.simulated(u, batch)
    gap = simulated.mean(dim=0) - observed.mean(dim=0)
    pooled = (covariance_of(thinned(observed, 8192)) + covariance_of(simulated)) / 2
    white, ridge = whitening(pooled, 10 * layer.ridge)
    noise_level = max(float((1 - ridge).sum()), 1.0) * (1 / len(observed) + 1 / len(batch))
    excess = float((gap @ white).square().sum()) / noise_level
    white, ridge = blurred(white, ridge, gap)
    value = loss.solved(Target(observed, white, ridge, noise.at("loss")))
    return _game(
        layer, unknowns, batch, value, white.T @ layer.mean_slopes(u, batch, u.shape[1])
    ), excess


def _game(
    layer: HiddenLayer, unknowns: Unknowns, batch: Batch, value: Value, slopes: Tensor
) -> Game:
    weights = slopes.new_full((len(batch),), 1 / len(batch))
    units = scalar_units(layer.simulator, unknowns.scalars, layer.steps)

    def moved(x: Tensor) -> Unknowns:
        return Unknowns(unknowns.scalars + units * x)

    def value_at(x: Tensor) -> Tensor:
        return value(layer.simulated(moved(x).scalars.expand(len(batch), -1), batch), weights)

    return Game(value_at, moved, slopes * units, LEAST_DAMPING / layer.simulator.size, enough=0.98)
