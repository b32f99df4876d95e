"""Two common forms of outcome, solved for their pivots in two or three calls in place of twenty.

Each guesses the pivots, and the step's last call proves the guess. If it fails, they give None.
"""

import math
from collections.abc import Callable

import numpy as np
import torch

from ana_cli import draws
from ana_cli.density.inversion import FURTHEST_ATOM, Roots
from ana_cli.density.structure import SCAN, Structure
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.steps import Arrays

STRAIGHT = 1e-6  # in z: how closely a line must lead to the observed value
MISSES = 0.01  # of the particles, which rounding may put just outside a narrow atom

Advance = Callable[[np.ndarray], tuple[Arrays, np.ndarray]]
Weighed = tuple[Arrays, np.ndarray]  # the new state, and each particle's log-density
Shortcut = Callable[[Advance, Structure, np.ndarray, np.ndarray], Weighed | None]


def shortcut_for(structure: Structure | None) -> Shortcut | None:
    if structure is None or len(structure.stages) > 1:
        return None
    return of_counts if structure.has_atoms.any() else along_a_line


def along_a_line(
    advance: Advance, structure: Structure, w: np.ndarray, observed: np.ndarray
) -> Weighed | None:
    """A mean plus a spread times the pivot."""
    owners, trial, ends = to_numpy(structure.owners), w.copy(), []
    pivots = np.flatnonzero(owners >= 0)
    for end in (0.0, 1.0):
        trial[:, pivots] = end
        ends.append(advance(trial)[1])
    slopes = ends[1] - ends[0]
    z = (observed - ends[0]) / slopes
    roots = z[:, owners[pivots]]
    trial[:, pivots] = np.where(np.isfinite(roots), roots, w[:, pivots])
    state, outcomes = advance(trial)
    is_near = np.abs(z) < FURTHEST_ATOM
    if (is_near & ~(np.abs((outcomes - observed) / slopes) < STRAIGHT)).any():
        return None
    logs = -(z**2 + math.log(2 * math.pi)) / 2 - np.log(np.abs(slopes))
    return state, np.where(np.isnan(observed), 0, logs).sum(axis=1)


def of_counts(
    advance: Advance, structure: Structure, w: np.ndarray, observed: np.ndarray
) -> Weighed | None:
    """One of ANA's own counts, added to or taken from the rest. It knows the z of each value.

    The first call is far out in the tails, where a cap or a floor would spoil the guess.
    """
    owners, signs, trial = to_numpy(structure.owners), to_numpy(structure.signs), w.copy()
    pivots, logs = np.flatnonzero(owners >= 0), np.zeros(len(w))
    if len(pivots) != observed.shape[1]:
        return None
    sides = SCAN[-1] * (1 - 2 * (np.arange(len(w)) % 2))
    trial[:, pivots] = sides[:, None] + pivots / len(owners)  # each can be told from the others
    with draws._recorded() as counts:
        outcomes = advance(trial)[1]
    for pivot, column in zip(pivots, owners[pivots], strict=True):
        count = next((one for one in counts if np.array_equal(one.w, trial[:, pivot])), None)
        if count is None:
            return None
        wanted = count.values + signs[column] * (observed[:, column] - outcomes[:, column])
        low, high = map(torch.from_numpy, count.interval(wanted))
        roots = Roots(low, high, torch.full_like(low, math.inf), low)
        trial[:, pivot] = roots.place(torch.from_numpy(w[:, pivot])).numpy()
        logs += roots.log_densities().numpy()
    state, outcomes = advance(trial)
    is_missed = (np.abs(outcomes - observed) > STRAIGHT).any(axis=1) & (logs > -(SCAN[-1] ** 2) / 2)
    return None if is_missed.mean() > MISSES else (state, logs)
