"""The estimating equations of the scalars, linearised at the estimate, on fresh noise."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.fitting.bases import Multiquadrics
from ana_cli.fitting.generators import Unknowns
from ana_cli.fitting.hidden_layer import HiddenLayer
from ana_cli.fitting.law_layer import LawLayers
from ana_cli.fitting.noise import Noise
from ana_cli.fitting.scalar_rounds import SLOPES_SIZE, fine_size
from ana_cli.fitting.scaling import covariance_of, whitening
from ana_cli.fitting.score import build_score, shape_ridge, shape_share
from ana_cli.fitting.simulator import Simulator

REPEATS = 4  # independent batches, whose scatter measures the simulations' noise
TILT = 0.3  # how far a learnt density may be off, as a share, in each smooth way
_LAW_UNITS = 64


@dataclass(frozen=True)
class Equations:
    """gap + slopes (u - estimate) = 0, up to noise."""

    layer: HiddenLayer
    gap: Tensor  # (r,): simulated less observed features
    slopes: Tensor  # (2, r, p): from two batches and two steps, which agree where a slope is real
    covariance: Tensor  # (r, r): of the gap, from the data, the simulations and the law
    from_law: Tensor  # the last of these parts


def linearise(
    simulator: Simulator, unknowns: Unknowns, steps: Tensor, fit_size: int | None, noise: Noise
) -> Equations:
    """The data's part of the covariance is their own, so it holds where the model is wrong."""
    size = fine_size(simulator)
    if unknowns.law is None:
        few = min(size, SLOPES_SIZE)
        ridge = shape_ridge(shape_share(simulator, unknowns, steps, few, noise.at("share")))
        layer = build_score(simulator, unknowns, steps, few, ridge, noise).layer
        tilts = None
    else:
        size = min(size, SLOPES_SIZE)
        layer, tilts = _beside_law(simulator, unknowns, steps, noise)

    means, slopes = [], []
    for repeat in range(REPEATS):
        batch, inputs = simulator.batch(size // REPEATS, noise.at("gap", repeat), unknowns.inputs)
        means.append(layer.simulated(unknowns.draw(inputs), batch).mean(dim=0))
    for repeat, shorten in enumerate((1.0, 0.5)):
        few = min(size // 2, SLOPES_SIZE // 2)
        batch, inputs = simulator.batch(few, noise.at("slope", repeat), unknowns.inputs)
        u, indices = unknowns.draw(inputs), range(len(unknowns.scalars))
        slopes.append(torch.stack([layer.slope(u, batch, j, shorten).mean(0) for j in indices], 1))

    observed, simulated = layer.observed(), torch.stack(means)
    from_data = covariance_of(observed) / max(simulator.size - len(unknowns.scalars), 1)
    from_simulations = covariance_of(simulated) / (REPEATS - 1) * size / (fit_size or size)
    from_law = torch.zeros_like(from_data) if tilts is None else tilts @ tilts.T
    gap = simulated.mean(dim=0) - observed.mean(dim=0)
    covariance = from_data + from_simulations + from_law
    return Equations(layer, gap, torch.stack(slopes), covariance, from_law)


def _beside_law(
    simulator: Simulator, unknowns: Unknowns, steps: Tensor, noise: Noise
) -> tuple[HiddenLayer, Tensor]:
    """Features that respond to the scalars, but as little as can be to a change in the law.

    Tilting the law by 1 + h(u) moves a feature's mean by its covariance with h.
    """
    count = len(unknowns.scalars)
    layer, _ = LawLayers(simulator).build(unknowns, steps, _LAW_UNITS, noise)
    batch, inputs = simulator.batch(SLOPES_SIZE, noise.at("tilts"), unknowns.inputs)
    if simulator.context is not None:  # or stratified draws of the law would follow the context
        inputs = inputs[noise.tensor(noise.at("order").rng().permutation(len(inputs)))]
    u = unknowns.draw(inputs)
    features = layer.simulated(u, batch)
    v = (u[:, count:] - u[:, count:].mean(dim=0)) / u[:, count:].std(dim=0)
    centres = v[noise.tensor(noise.at("centres").rng().permutation(len(v))[: 24 * v.shape[1]])]
    shapes = torch.cat([v, v.square(), Multiquadrics(centres, narrowest=0.01)(v)], dim=1)
    shapes = (shapes - shapes.mean(dim=0)) @ whitening(covariance_of(shapes), 1e-7)[0]
    tilts = TILT * (features - features.mean(dim=0)).T @ shapes / len(shapes)

    few = slice(SLOPES_SIZE // 4) if simulator.context is None else slice(None)
    # Tilts are small. A law may also shift or stretch by its own spread.
    for axis, spread in enumerate(u[:, count:].std(dim=0)):
        slope = spread * layer.slope(u[few], batch[few], count + axis)
        moves = torch.stack([slope.mean(dim=0), v[few, axis] @ slope / len(slope)], dim=1)
        tilts = torch.cat([tilts, moves], dim=1)
    slopes = layer.mean_slopes(u[few], batch[few], count)
    white, _ = whitening(covariance_of(features) + simulator.size * tilts @ tilts.T, layer.ridge)
    readout = white @ torch.linalg.svd(white.T @ slopes, full_matrices=False).U
    return layer.through(readout), readout.T @ tilts
