"""What a filter at the answer gives: the states, the log-likelihood, and a look ahead."""

import math

import numpy as np
import torch
from torch import Tensor

from ana_cli.checks.likelihood import LARGEST_ERROR, set_likelihood
from ana_cli.checks.skew import Z95
from ana_cli.filtering.ahead import paths_ahead
from ana_cli.filtering.particles import (
    COLLAPSED,
    Filter,
    Proposal,
    own_parameters,
    power_of_two,
    where_it_collapses,
)
from ana_cli.filtering.pivots import find_pivots
from ana_cli.filtering.smoothing import Track, follow
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.state import Generator, Unknowns
from ana_cli.noise import Noise
from ana_cli.result import Result
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import FAULTS, Source

COPIES = 8  # independent filters, whose scatter gives the error
DRAWS = 64  # of the scalars, for the bands: more than one lies beyond each end
INSIDE = 0.99  # of the way to an interval's end, which may be a bound where the noise is zero
BAND_LOWS, BAND_HIGHS = [1, 4], [2, 5]  # in a state's table: smoothed, then filtered
BUDGET, PARTICLES = 2**23, (512, 8192)  # steps of particles in all; the least and most in a copy
FOR_A_STEP = 128  # particles: a filter's variance is in proportion to the steps over their number
CLOSE, RETRIES = 0.2, 2  # an error that will do; times that the particles may grow fourfold
FAN_LEVELS, FAN_PATHS, FAN_STEPS = (0.025, 0.25, 0.5, 0.75, 0.975), 4096, (5, 100)


def describe_states(result: Result, source: Source, unknowns: Unknowns, noise: Noise) -> None:
    units, found = source.units, Filter(source, find_pivots(source, unknowns))
    affordable = BUDGET / (COPIES * units.size * found.cost)
    count = power_of_two(min(affordable, FOR_A_STEP * units.size), *PARTICLES)
    most = min(4**RETRIES * affordable, 4 * PARTICLES[1])
    copies = unknowns.scalars.expand(COPIES, -1)
    while True:
        logs, tables, track = _filter_all(result, found, copies, unknowns.law, count, noise)
        by_unit = np.add.reduceat(logs, units.starts, axis=1)
        error = math.sqrt(by_unit.var(axis=0, ddof=1).sum() / COPIES)
        error = error if (logs > COLLAPSED).all() else math.inf
        if error < CLOSE or found.pivots.structure is None or 4 * count > most:
            break
        count *= 4

    try:
        _widen_bands(tables, result, found, unknowns.law, count, noise.at("bands"))
    except FAULTS as fault:
        result.warnings.append(
            "The states' bands leave out the scalars' errors, as the step fails within their "
            f"intervals. {fault}"
        )
    names = [
        name if one.ndim == 1 else f"{name}[{index}]"
        for name, one in track.last.state.items()
        for index in range(one[0].size)
    ]
    result._diagnostics.states = dict(zip(names, tables.swapaxes(0, 1).copy(), strict=True))
    if units.count == 1 and units.context is None:
        result._diagnostics.fan = _fan(source, track, noise.at("fan"))

    if found.pivots.structure is None:
        why = f"the outcome of a step has no density, as {found.pivots.why_none}"
        result.warnings.append(
            f"The states come from an approximate filter: {why}. It keeps the particles that come "
            "nearest to each observation. Noise of measurement in the step would make it exact."
        )
    elif not error < LARGEST_ERROR:
        why = where_it_collapses(logs, units)
        result.warnings.append(f"The states are unreliable: {why}.")
    else:
        total = float((torch.from_numpy(by_unit).logsumexp(dim=0) - math.log(COPIES)).sum())
        return set_likelihood(result, total, error, source)
    result.likelihood_note = f"There is no log-likelihood: {why}."


def _widen_bands(
    tables: np.ndarray,
    result: Result,
    found: Filter,
    law: Generator | None,
    count: int,
    noise: Noise,
) -> None:
    """Those at the estimates are far too narrow where a state follows a loose scalar."""
    if (drawn := _plausible_scalars(result, found.source, noise.at("scalars"))) is not None:
        _, pooled, _ = _filter_all(result, found, drawn, law, count * COPIES // DRAWS, noise)
        pooled = np.where(np.isfinite(pooled), pooled, tables)
        tables[..., BAND_LOWS] = np.minimum(tables, pooled)[..., BAND_LOWS]
        tables[..., BAND_HIGHS] = np.maximum(tables, pooled)[..., BAND_HIGHS]


def _plausible_scalars(result: Result, source: Source, noise: Noise) -> Tensor | None:
    """DRAWS of correlated split normals, clipped where the 95% intervals end.

    Intervals know of skew and of bounds, which errors do not. An open end is not drawn towards.
    """
    names, found = list(result.parameters), result.parameters.values()
    estimates = np.array([one.estimate for one in found])
    ends = np.array([one.ci95 or (None, None) for one in found], dtype=float).reshape(-1, 2)
    below, above = np.nan_to_num(np.abs(ends.T - estimates), posinf=0)
    if not (below + above).any():
        return None
    correlation = [[result.correlation.get(a, {}).get(b, a == b) for b in names] for a in names]
    sizes, axes = np.linalg.eigh(np.nan_to_num(np.array(correlation, dtype=float)))
    z = to_numpy(noise.even_normal(DRAWS, len(names))) @ (axes * sizes.clip(min=0) ** 0.5).T
    shares = (z / Z95).clip(-INSIDE, INSIDE)
    return source.free(noise.tensor(estimates + shares * np.where(z < 0, below, above)))


def _filter_all(
    result: Result, found: Filter, scalars: Tensor, law: Generator | None, count: int, noise: Noise
) -> tuple[np.ndarray, np.ndarray, Track]:
    """A filter at each row of `scalars`.

    Returns the (filters, rows) log-densities, the pooled (rows, entries, 6) table of the states,
    and the last units' track.
    """
    units, filters = found.source.units, len(scalars)
    logs, tables = np.zeros((filters, units.size)), None
    for chosen in found.batches(filters * count):
        start: Tensor | Proposal = scalars
        if isinstance(law, Mixture):
            own = [noise.tensor(one[chosen]) for one in result._diagnostics.posteriors()]
            start = own_parameters(scalars, law, (own[0], own[1]), count, noise.at(int(chosen[0])))
        track = follow(found.clouds(start, chosen, count, noise, np.arange(filters)))
        both = np.concatenate([track.smoothed, track.filtered], axis=3)
        tables = np.zeros((units.size, *both.shape[2:])) if tables is None else tables
        steps, members = (np.arange(len(both))[:, None] < units.lengths[chosen]).nonzero()
        rows = units.starts[chosen][members] + steps
        tables[rows], logs[:, rows] = both[steps, members], track.log_densities[steps, :, members].T
    assert tables is not None
    return logs, tables, track


def _fan(source: Source, track: Track, noise: Noise) -> np.ndarray | None:
    steps = min(max(source.units.size // 4, FAN_STEPS[0]), FAN_STEPS[1])
    picks = noise.rng().integers(len(track.last.parents), size=FAN_PATHS)
    paths = paths_ahead(source, track.last, picks, np.zeros((steps, 0)), noise.at("paths"))
    return np.quantile(paths, FAN_LEVELS, axis=0) if np.isfinite(paths).all() else None
