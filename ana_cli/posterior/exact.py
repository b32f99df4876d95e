"""Likelihoods that the simulator itself gives: its density, or a particle filter's."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.density.likelihood import Likelihood
from ana_cli.density.proof import proved_likelihood
from ana_cli.density.structure import NoDensity
from ana_cli.filtering.particles import AT_ONCE, COLLAPSED, Filter, power_of_two
from ana_cli.filtering.pivots import find_pivots
from ana_cli.filtering.shortcuts import STRAIGHT
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.posterior.smc import GROWTH
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import FAULTS, Source, where_defined
from ana_cli.units import Units
from ana_cli.units.records import Records

FIRST_BLOCK = 12  # rows, at least
VALUES_AT_ONCE = 2**15  # so that arrays stay in the processor's cache
PARTICLES = 32, 256  # in one filter: half as many as there are steps, within these
MOST_NOISES = 256  # of a path that is taken as one row


class Density:
    """Raises NoDensity unless it is proved at the point."""

    route = "density"

    def __init__(self, source: Source, point: Tensor) -> None:
        records = Records.of(source.units.observations, False, source.device)
        whole = proved_likelihood(source, Unknowns(point), records)
        if whole.is_rough:
            raise NoDensity("its integrals are too rough")
        self._source, self.structure, count = source, whole.structure, records.units
        sizes = [count // GROWTH**j for j in range(16, 0, -1) if count // GROWTH**j >= FIRST_BLOCK]
        order = torch.from_numpy(Noise((0,), source.device).rng().permutation(count))
        parts = (records.of_units(at) for at in order.tensor_split(sizes))
        self._parts = [Likelihood(source, whole.structure, one) for one in parts]
        self.blocks = len(self._parts)
        # In inverted values: an atom takes ten times the calls of a point.
        nodes = (1 + 9 * bool(whole.structure.has_atoms.any())) * 30**whole.dimension
        self.cost = count * source.units.width * whole.structure.branches * min(nodes, 10**4)

    def __call__(self, theta: np.ndarray, block: int, noise: Noise) -> np.ndarray:
        part, points = self._parts[block], torch.from_numpy(theta)
        size = max(VALUES_AT_ONCE // (len(part.records.rows) * 8**part.dimension), 1)
        blank = points.new_full((1,), -math.inf)
        return to_numpy(
            torch.cat([where_defined(part.at_each, x, blank) for x in points.split(size)])
        )

    def has_form_of(self, other: "Density") -> bool:
        """Atoms that the other lacks do no harm."""
        ours, theirs = self.structure, other.structure
        forms = [
            ([x.tolist() for x in one.stages], one.latent, one.switch) for one in (ours, theirs)
        ]
        covers = ours.branches >= theirs.branches and (ours.has_atoms >= theirs.has_atoms).all()
        return forms[0] == forms[1] and bool(covers)


class Filtered:
    route, blocks = "filter", 1

    def __init__(self, source: Source, point: Tensor) -> None:
        try:
            self._filter = Filter(source, pivots := find_pivots(source, Unknowns(point)))
        except FAULTS as error:
            raise NoDensity(f"the step fails there ({error})") from error
        if pivots.structure is None:
            raise NoDensity(pivots.why_none)
        self._count, units = 1, source.units
        tried = self(to_numpy(point.repeat(2, 1)), 0, Noise((0,), source.device))
        if not abs(tried[0] - tried[1]) < 100 * STRAIGHT:  # or else the data fix the state
            self._count = power_of_two(units.size / 2, *PARTICLES)
        self.cost = units.size * self._count * self._filter.cost

    def __call__(self, theta: np.ndarray, block: int, noise: Noise) -> np.ndarray:
        points, found = torch.from_numpy(theta), []
        for number, some in enumerate(points.split(AT_ONCE // self._count)):
            totals = partial(self._totals, noise.at(number))
            found.append(where_defined(totals, some, points.new_full((1,), -math.inf)))
        return to_numpy(torch.cat(found))

    def _totals(self, noise: Noise, points: Tensor) -> Tensor:
        source = self._filter.source
        source.simulations += len(points) * self._count * source.units.count
        logs = self._filter.by_row(points, self._count, noise, np.arange(len(points)))
        return torch.from_numpy(logs.clip(min=COLLAPSED).sum(axis=1))

    def has_form_of(self, other: "Filtered") -> bool:
        return self._count >= other._count


def as_rows(source: Source) -> Source:
    """Short paths of one length, each as one wide row. That may have a density."""
    units, problem, seen = source.units, source.problem, source.units.observations
    shape = source.noise_shape(int(units.lengths[0]))
    if np.ptp(units.lengths) or math.prod(shape) > MOST_NOISES:
        raise NoDensity(
            "whole paths have no density, but a step would have one (see problem.state)"
        )

    def simulate(w: Any, theta: dict[str, Any], *context: Any) -> Any:
        given = {} if seen.step is None else {"dt": seen.step + 0 * w[:, 0]}
        own = [one.reshape(len(w), int(units.lengths[0]), -1) for one in context]
        paths = problem.simulate(w.reshape(len(w), *shape), theta | given, *own)
        return paths[:, problem.burn_in :].reshape(len(w), -1)

    outcomes = seen.outcomes.reshape(units.count, -1)
    context = None if seen.context is None else seen.context.reshape(units.count, -1)
    rows = Observations(outcomes, ("",) * outcomes.shape[1], context)
    own = replace(problem, simulate=simulate, noise_dim=math.prod(shape), burn_in=0, step=None)
    return Source(own, Units(rows, source.device))
