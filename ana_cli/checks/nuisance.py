"""Equations for scalars that are fitted beside a law, with that law as a nuisance."""

import torch
from torch import Tensor

from ana_cli.moments.bases import Multiquadrics
from ana_cli.moments.hidden_layer import HiddenLayer
from ana_cli.moments.law_layer import LawLayers
from ana_cli.moments.scaling import covariance_of, whitening
from ana_cli.noise import Noise
from ana_cli.simulation.response import RESPONSE, shifted
from ana_cli.simulation.simulator import Simulator
from ana_cli.unknowns.state import Unknowns

LAW_SIMULATIONS = 16384
TILT = 0.3  # how far a learnt density may be off, as a share, in each smooth way
_LAW_UNITS = 64
_JUDGES = 3  # one alone may be near zero by chance


def beside_law(
    simulator: Simulator, unknowns: Unknowns, steps: Tensor, noise: Noise
) -> tuple[HiddenLayer, Tensor]:
    """Features that respond to the scalars, but as little as can be to a change in the law.

    Tilting the law by 1 + h(u) moves a feature's mean by its covariance with h.
    """
    count = len(unknowns.scalars)
    layer, _ = LawLayers(simulator).build(unknowns, steps, _LAW_UNITS, noise)
    batch, inputs = simulator.batch(LAW_SIMULATIONS, noise.at("tilts"), unknowns.inputs)
    # With a context, stratified draws of the law would follow it.
    if simulator.design.context is not None:
        inputs = inputs[noise.tensor(noise.at("order").rng().permutation(len(inputs)))]
    u = unknowns.draw(inputs)
    features = layer.simulated(u, batch)
    v = (u[:, count:] - u[:, count:].mean(dim=0)) / u[:, count:].std(dim=0)
    centres = v[noise.tensor(noise.at("centres").rng().permutation(len(v))[: 24 * v.shape[1]])]
    shapes = torch.cat([v, v.square(), Multiquadrics(centres, narrowest=0.01)(v)], dim=1)
    shapes = (shapes - shapes.mean(dim=0)) @ whitening(covariance_of(shapes), 1e-7)[0]
    tilts = TILT * (features - features.mean(dim=0)).T @ shapes / len(shapes)

    few = slice(LAW_SIMULATIONS // 4) if simulator.design.context is None else slice(None)
    # Tilts are small. A law may also shift or stretch by its own spread.
    for axis, spread in enumerate(u[:, count:].std(dim=0)):
        slope = spread * layer.slope(u[few], batch[few], count + axis)
        moves = torch.stack([slope.mean(dim=0), v[few, axis] @ slope / len(slope)], dim=1)
        tilts = torch.cat([tilts, moves], dim=1)
    slopes = layer.mean_slopes(u[few], batch[few], count)
    # The features can dodge the noise of one estimate of the blur, so others judge them.
    first, *others = (_blurs(layer, unknowns, noise.at("blur", j)) for j in range(1 + _JUDGES))
    seen = torch.cat([tilts, first], dim=1)
    unseen = torch.cat([tilts, torch.cat(others, dim=1) / _JUDGES**0.5], dim=1)
    doubt = covariance_of(features) + simulator.design.size * seen @ seen.T
    white, _ = whitening(doubt, layer.ridge)
    readout = white @ torch.linalg.svd(white.T @ slopes, full_matrices=False).U
    return layer.through(readout), readout.T @ unseen


def _blurs(layer: HiddenLayer, unknowns: Unknowns, noise: Noise) -> Tensor:
    """A law that has shrunk to a point may yet be wide enough to show in the outcomes."""
    batch, inputs = layer.simulator.batch(LAW_SIMULATIONS // 4, noise, unknowns.inputs)
    u = unknowns.draw(inputs)
    here = layer.simulated(u, batch)
    columns = []
    for index in range(len(unknowns.scalars), u.shape[1]):
        step = layer.steps[index]
        room = ((step / RESPONSE / 2) ** 2 - u[:, index].var()).clamp(min=0)
        sides = sum(layer.simulated(shifted(u, index, side), batch) for side in (step, -step))
        columns.append(room * (sides / 2 - here).mean(dim=0) / step**2)
    return torch.stack(columns, dim=1)
