"""Equations for scalars that are fitted beside a law, with that law as a nuisance."""

from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import covariance_of, whitening
from ana_cli.sources.response import RESPONSE, effect_scales, shifted
from ana_cli.sources.source import Batch, Source
from ana_cli.summaries.bases import Multiquadrics
from ana_cli.summaries.equations import REPEATS, Equations, Mean, scatter_of, slopes_twice
from ana_cli.summaries.hidden_layer import HiddenLayer
from ana_cli.summaries.law_layer import LawLayers

LAW_SIMULATIONS = 16384
TILT = 0.3  # how far a learnt density may be off, as a share, in each smooth way
_LAW_NEURONS = 64


def equations_beside_law(
    source: Source, unknowns: Unknowns, limit: int | None, noise: Noise
) -> Equations:
    point, count = unknowns.scalars, len(unknowns.scalars)
    steps = RESPONSE * effect_scales(source, unknowns, noise.at("steps"))
    layer, tilts = _beside_law(source, unknowns, steps, noise)

    def mean_with(size: int, *keys: int | str) -> Mean:
        batch, inputs = source.batch(size, noise.at(*keys), unknowns.inputs)

        def at(scalars: Tensor) -> Tensor:
            return layer.simulated(Unknowns(scalars, unknowns.law).draw(inputs), batch).mean(dim=0)

        return lambda points: torch.stack([at(scalars) for scalars in points])

    size, axes, observed = LAW_SIMULATIONS // REPEATS, steps[:count].diag(), layer.observed()
    repeats = torch.cat([mean_with(size, "gap", index)(point[None]) for index in range(REPEATS)])
    from_law, slopes_along = tilts @ tilts.T, partial(slopes_twice, mean_with, 2 * size, point)
    from_simulations = scatter_of(repeats) * size / (limit or LAW_SIMULATIONS)
    covariance = source.units.covariance_of_mean(observed, count) + from_simulations + from_law
    return Equations(
        repeats.mean(dim=0) - observed.mean(dim=0),
        observed,
        axes,
        slopes_along(axes, 1),
        covariance,
        covariance,
        source.long_moves(point, steps / RESPONSE),
        from_law,
        slopes_along=slopes_along,
        mean=mean_with(size, "afield"),
    )


def _beside_law(
    source: Source, unknowns: Unknowns, steps: Tensor, noise: Noise
) -> tuple[HiddenLayer, Tensor]:
    """Features that respond to the scalars, but as little as can be to a change in the law.

    Tilting the law by 1 + h(u) moves a feature's mean by its covariance with h.
    """
    count = len(unknowns.scalars)
    layer, _ = LawLayers(source).build(unknowns, steps, _LAW_NEURONS, noise)
    batch, inputs = source.batch(LAW_SIMULATIONS, noise.at("tilts"), unknowns.inputs)
    # With a context, stratified draws of the law would follow it.
    if source.units.context is not None:
        inputs = noise.at("order").shuffled(inputs)
    u = unknowns.draw(inputs)
    features = layer.simulated(u, batch)
    v = (u[:, count:] - u[:, count:].mean(dim=0)) / u[:, count:].std(dim=0)
    centres = v[noise.tensor(noise.at("centres").rng().permutation(len(v))[: 24 * v.shape[1]])]
    shapes = torch.cat([v, v.square(), Multiquadrics(centres, narrowest=0.01)(v)], dim=1)
    shapes = (shapes - shapes.mean(dim=0)) @ whitening(covariance_of(shapes), 1e-7)[0]
    tilts = TILT * (features - features.mean(dim=0)).T @ shapes / len(shapes)

    few = slice(LAW_SIMULATIONS // 4) if source.units.context is None else slice(None)
    # Tilts are small. A law may also shift or stretch by its own spread.
    for axis, spread in enumerate(u[:, count:].std(dim=0)):
        slope = spread * layer.slope(u[few], batch[few], count + axis)
        moves = torch.stack([slope.mean(dim=0), v[few, axis] @ slope / len(slope)], dim=1)
        tilts = torch.cat([tilts, moves], dim=1)
    slopes = layer.mean_slopes(u[few], batch[few], count)
    tilts = torch.cat([tilts, *_blurs(layer, u[few], batch[few], features[few], count)], dim=1)
    white, _ = whitening(covariance_of(features) + source.units.size * tilts @ tilts.T, layer.ridge)
    readout = white @ torch.linalg.svd(white.T @ slopes, full_matrices=False).U
    return layer.through(readout), readout.T @ tilts


def _blurs(
    layer: HiddenLayer, u: Tensor, batch: Batch, features: Tensor, first: int
) -> Iterator[Tensor]:
    """A law that has shrunk to a point may yet be half an effect scale wide.

    By the heat equation, that moves a feature's mean by its second derivative. The estimate's own
    noise comes along as further columns, or sharp features would be chosen to dodge it.
    """
    for index in range(first, u.shape[1]):
        step = layer.steps[index]
        if (room := (step / RESPONSE / 2) ** 2 - u[:, index].var()) > 0:
            sides = sum(layer.simulated(shifted(u, index, side), batch) for side in (step, -step))
            changes = room * (sides / 2 - features) / step**2
            sizes, axes = torch.linalg.eigh(covariance_of(changes) / len(changes))
            yield torch.column_stack([changes.mean(dim=0), axes * sizes.clamp(min=0).sqrt()])
