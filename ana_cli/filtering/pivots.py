"""Which noises of a step can be solved for. A step is a row whose context is the state before."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ana_cli.density.proof import round_trip
from ana_cli.density.structure import NoDensity, Structure, find_structure
from ana_cli.filtering.shortcuts import Shortcut, shortcut_for
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.solvers.scaling import thinned
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import FAULTS, Source
from ana_cli.sources.steps import Arrays
from ana_cli.units import Units

PATHS, STEPS, KEPT = 16, 64, 256  # of the pilot, and its steps that are looked at


@dataclass(frozen=True)
class Pivots:
    structure: Structure | None
    why_none: str
    spreads: dict[str, np.ndarray]  # of each state, in the pilot
    shortcut: Shortcut | None = None  # that served in the pilot. A step may still do without


def arguments(source: Source, u: Tensor) -> Arrays:
    """theta for (batch, unknowns)."""
    theta = source.theta(u[:, None], 1, u.new_zeros(len(u), len(source.integers)))
    return {name: to_numpy(one) for name, one in theta.items()} | _time_step(source, len(u))


def find_pivots(source: Source, unknowns: Unknowns) -> Pivots:
    """The trials are the same for every seed, and so is the verdict."""
    noise, problem = Noise((0,), source.device).at("pivots"), source.problem
    states, context = _pilot(source, unknowns, noise)
    spreads = {name: one.std(axis=0) + 1e-300 for name, one in states.items()}
    count, width = len(context), source.units.width

    def at_rows(theta: Arrays, rows: np.ndarray, w: np.ndarray) -> tuple[Arrays, np.ndarray]:
        assert problem.step is not None
        before, given = {name: one[rows] for name, one in states.items()}, [context[rows]]
        return problem.step.advance(before, w, theta, given[: context.size], source.device)

    def row(w: Tensor, theta: Arrays, places: Tensor) -> Tensor:
        own = {name: to_numpy(one) for name, one in theta.items()} | _time_step(source, len(w))
        return w.new_tensor(at_rows(own, to_numpy(places[:, 0]).astype(int), to_numpy(w))[1])

    rows = Observations(np.zeros((count, width)), ("",) * width, np.arange(1.0 * count)[:, None])
    as_rows = replace(problem, simulate=row, backend="torch", burn_in=0, integers=(), step=None)
    trial = Source(as_rows, Units(rows, source.device))
    try:
        gaps = source.units.observed.isnan().any(dim=0)
        structure = find_structure(trial, unknowns, gaps, noise, is_sampled=True)
        runs = round_trip(trial, structure, unknowns, noise.at("trip"))
    except (NoDensity, *FAULTS) as cause:
        return Pivots(None, str(cause).rstrip("."), spreads)
    theta, shortcut = arguments(source, runs.u), shortcut_for(structure)
    advance = partial(at_rows, theta, to_numpy(runs.rows))
    with np.errstate(all="ignore"):
        w, observed = to_numpy(noise.shuffled(runs.w)), to_numpy(runs.observed)
        serves = shortcut is not None and shortcut(advance, structure, w, observed) is not None
    return Pivots(replace(structure, latent=[]), "", spreads, shortcut if serves else None)


def _time_step(source: Source, size: int) -> Arrays:
    step = source.units.observations.step
    return {} if step is None else {"dt": np.full(size, step)}


def _pilot(source: Source, unknowns: Unknowns, noise: Noise) -> tuple[Arrays, np.ndarray]:
    """States from which simulated steps begin, and the covariates of those steps."""
    problem, units = source.problem, source.units
    assert problem.step is not None
    chosen = np.arange(PATHS) * units.count // PATHS
    theta = arguments(source, unknowns.draw(noise.at("law").normal(PATHS, unknowns.inputs)))
    state, states, contexts = problem.step.begin(theta, np.zeros(PATHS)), [], []
    covariates = units.observations.context
    for index in range(-problem.burn_in, min(STEPS, int(units.lengths.max()))):
        rows = units.starts[chosen] + np.clip(index, 0, units.lengths[chosen] - 1)
        given = np.zeros((PATHS, 0)) if covariates is None else covariates[rows]
        if index >= 0:
            states.append(state)
            contexts.append(given)
        w = to_numpy(noise.at(index + problem.burn_in).normal(PATHS, problem.noise_dim))
        with np.errstate(all="ignore"):
            state, _ = problem.step.advance(state, w, theta, [given][: given.size], units.device)
    joined = {name: np.concatenate([one[name] for one in states]) for name in state}
    is_finite = np.isfinite(np.column_stack([*joined.values()])).all(axis=1)
    kept = thinned(torch.from_numpy(np.flatnonzero(is_finite)), KEPT).numpy()
    return {name: one[kept] for name, one in joined.items()}, np.concatenate(contexts)[kept]
