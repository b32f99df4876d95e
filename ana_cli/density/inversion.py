"""For each observed value, the interval of its pivot that gives it, with the other noise held."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from ana_cli import draws
from ana_cli.density.structure import FLAT, Structure
from ana_cli.problem import Problem
from ana_cli.solvers.normal import log_mass, log_normal
from ana_cli.solvers.roots import NEAR, Array, bisect, dekker, exponential_roots
from ana_cli.sources.calls import to_numpy

SLOPE_STEP = 1e-3  # in z. Where the two sides differ by more than BENT, as at a kink, FLAT is used
BENT = 0.02
FURTHEST, FURTHEST_ATOM = 1e6, 37.0  # in z; the second is where normal tails underflow
ALIKE = 1e-12  # relative, as 23 * 0.1 is to 2.3
NARROW = 0.25  # in z: the ends of a narrower atom are found as much more closely


class Held(Protocol):
    """A source, or a filter in the middle of a step."""

    problem: Problem

    def held(self, u: Tensor, rows: Tensor) -> Callable[[Array, Array], Array]: ...


@dataclass(frozen=True)
class HeldRows:
    """Observed rows, each with the parameters and the other noise under which it is inverted."""

    u: Tensor  # (runs or 1, unknowns)
    w: Tensor
    rows: Tensor
    observed: Tensor  # (runs, width), NaN where missing
    censored: Tensor | None  # (runs,): 1 if the true value is lower, -1 if it is higher

    def __len__(self) -> int:
        return len(self.w)

    def __getitem__(self, at: slice | Tensor) -> "HeldRows":
        censored = None if self.censored is None else self.censored[at]
        u = self.u if len(self.u) == 1 else self.u[at]
        return HeldRows(u, self.w[at], self.rows[at], self.observed[at], censored)


@dataclass(frozen=True)
class Roots:
    """Each is (runs, width). An outcome rises with z, which is `signs` times its pivot."""

    low: Tensor
    high: Tensor  # above `low` for an atom, and for what is missing or censored
    log_slopes: Tensor  # of the outcome in z; infinite where no z gives the value
    signs: Tensor

    @classmethod
    def joined(cls, parts: list["Roots"]) -> "Roots":
        return cls(*map(torch.cat, zip(*(vars(one).values() for one in parts), strict=True)))

    def __getitem__(self, at: slice | Tensor) -> "Roots":
        return Roots(*(one[at] for one in vars(self).values()))

    def columns(self, at: Tensor) -> "Roots":
        return Roots(*(one[:, at] for one in vars(self).values()))

    @property
    def is_atom(self) -> Tensor:
        return self.high > self.low

    def as_seen(self, censored: Tensor | None) -> "Roots":
        """A censored value stands for all beyond it, or for itself if the model has none there."""
        if censored is None:
            return self
        is_below, is_above = censored[:, None] > 0, censored[:, None] < 0
        top = self.low.where(self.low > -math.inf, self.high)
        bottom = self.high.where(self.high < math.inf, self.low)
        low = bottom.where(is_above, self.low).masked_fill(is_below, -math.inf)
        high = top.where(is_below, self.high).masked_fill(is_above, math.inf)
        return Roots(low, high, self.log_slopes, self.signs)

    def log_densities(self) -> Tensor:
        logs = log_normal(self.low[..., None]) - self.log_slopes
        is_atom = self.is_atom
        logs[is_atom] = log_mass(self.low[is_atom], self.high[is_atom])
        return logs

    def place(self, v: Tensor) -> Tensor:
        """The z at the same quantile of its interval as v is of the whole line."""
        flip = torch.where(self.low + self.high > 0, -1.0, 1.0)
        first, last = (torch.special.ndtr(flip * end) for end in (self.low, self.high))
        inside = flip * torch.special.ndtri(first.lerp(last, torch.special.ndtr(v)))
        return inside.clamp(self.low, self.high).nan_to_num(0, 0, 0)


def invert(
    source: Held,
    structure: Structure,
    runs: HeldRows,
    tolerance: float,
    near: Roots | None = None,
    simulate: Callable[[Array, Array], Array] | None = None,
) -> Roots:
    """`near` are the roots at parameters so close that each value is of the same kind. `simulate`
    is the source held at these runs, if that is at hand."""
    found = runs.observed.new_empty(4, *runs.observed.shape)
    w, owners = runs.w.clone(), structure.owners
    is_new = torch.ones_like(runs.rows, dtype=torch.bool)
    is_pivots = bool((owners[structure.latent] >= 0).all()) and structure.switch is None
    if structure.latent and is_pivots and not source.problem.distributions:
        # The nodes of a row then differ only in what later columns see.
        u, seen = runs.u.expand(len(w), -1), runs.observed.nan_to_num(math.inf)
        keys = torch.column_stack([runs.rows, u, seen])
        is_new[1:] = (keys[1:] != keys[:-1]).any(dim=1)
    for columns in structure.stages:
        at = is_new.nonzero()[:, 0] if not is_new.all() else slice(None)
        some = runs[at]
        held = simulate if simulate and len(some) == len(w) else source.held(some.u, some.rows)
        stage = _Stage(held, structure, some.observed, w[at], columns)
        guess = [to_numpy(x[at][:, columns]).ravel() for x in vars(near).values()] if near else None
        with np.errstate(all="ignore"):
            solved = stage.solve(tolerance, guess, runs.censored is not None)
        by_run = torch.from_numpy(solved).to(w).view(4, len(some), -1)
        found[..., columns] = by_run if len(some) == len(w) else by_run[:, is_new.cumsum(0) - 1]
        is_new[:] = True
        if columns is not structure.stages[-1]:
            is_pivot = torch.isin(owners, columns)
            roots = Roots(*found[..., owners[is_pivot]])
            w[:, is_pivot] = roots.signs * roots.place(runs.w[:, is_pivot])
    return Roots(*found)


class _Stage:
    """Columns whose pivots do not move each other. Their values are numbered row by row."""

    def __init__(
        self,
        simulate: Callable[[Array, Array], Array],
        structure: Structure,
        observed: Tensor,
        w: Tensor,
        columns: Tensor,
    ) -> None:
        self._simulate, self._w, self._columns = simulate, to_numpy(w), to_numpy(columns)
        self._pivots, self._owners = (
            to_numpy(structure.owners)[:, None] == self._columns
        ).nonzero()
        self._observed = to_numpy(observed)[:, self._columns].ravel()
        self._has_atoms, self._signs = (
            np.tile(to_numpy(one)[self._columns], len(w))
            for one in (structure.has_atoms, structure.signs)
        )
        self._slack, self._furthest, self._highest = None, FURTHEST, FURTHEST
        self._draws_counts = structure.draws_counts
        if self._has_atoms.any():
            self._slack = ALIKE * np.abs(self._observed) * self._has_atoms
            self._furthest = FURTHEST_ATOM
            # Most branches never give the value, and a loop over u = Phi(w) may not end at u = 1.
            self._highest = FURTHEST if structure.switch is None else NEAR + 1

    def solve(self, tolerance: float, near: list[Array] | None, is_censored: bool) -> Array:
        """The fields of `Roots`, stacked."""
        is_seen = ~np.isnan(self._observed)
        counted, *ends = self._counted(np.flatnonzero(is_seen & self._draws_counts), tolerance)
        is_seen[counted] = False
        closely, log_slopes = min(tolerance, FLAT / 10), np.full(len(is_seen), np.inf)
        if near is None:
            z, slopes, exact, log_slopes = self._first_guess(np.flatnonzero(is_seen), closely)
            low, high = np.where(is_seen, z, -np.inf), np.where(is_seen, z, np.inf)
            is_point, is_atom = is_seen & np.isnan(exact), np.zeros_like(is_seen)
        else:
            low, high, slopes, self._signs = near[0], near[1], np.exp(near[2]), near[3]
            is_atom = is_seen & (high > low)
            # What was impossible stays so, but beside a censored value the place of a gap counts.
            is_point = is_seen & ~is_atom & np.isfinite(low) & (np.isfinite(slopes) | is_censored)
            slopes[np.isinf(slopes)] = 0
        if len(at := np.flatnonzero(is_point)):
            z = dekker(
                lambda z, j: self._gaps(z, at[j]), low[at], slopes[at], closely, self._furthest
            )
            low[at] = high[at] = z
            points = at[np.isfinite(z)]
            if near is None and len(tried := points[self._has_atoms[points]]):
                is_atom[tried], low[tried] = self._inside_atom(tried, low[tried])
                high[tried], points = low[tried], points[~is_atom[points]]
            log_slopes[points] = self._log_slopes(points, low[points])
        atoms = np.flatnonzero(is_atom)
        if near is None:
            # Runs that differ in their noise alone get different grids, whose errors then cancel.
            steps = 0.5 * 2 ** np.tanh(self._w[atoms // len(self._columns), self._pivots[0]])
            self._find_ends(atoms, low, high, np.full(len(atoms), tolerance), steps)
            atoms = atoms[(high - low)[atoms] < NARROW]
        self._sharpen(atoms, low, high, tolerance)
        low[counted], high[counted], self._signs[counted] = *ends, 1
        return np.stack([low, high, log_slopes, self._signs])

    def _counted(self, at: Array, tolerance: float) -> tuple[Array, Array, Array]:
        """The values that are counts of `ana_cli.draws`, and their intervals. The law's own CDF
        gives only a first guess at each end, so a cap or a floor on the count does no harm."""
        if not len(at := at[self._has_atoms[at] & (self._signs[at] > 0)]):
            return at, np.empty(0), np.empty(0)
        probes, (low, high) = np.linspace(0.1, 1.1, len(at)), np.zeros((2, len(self._observed)))
        with draws._recorded() as counts:
            outcomes = self._outcomes(probes, at)
        for count in counts:  # each probe is another number, by which its draw is known
            places = probes.searchsorted(count.w).clip(max=len(at) - 1)
            is_own = (probes[places] == count.w) & (outcomes[places] == count.values)
            ends = count.interval(np.where(is_own, self._observed[at[places]], np.nan))
            low[at[places[is_own]]], high[at[places[is_own]]] = (end[is_own] for end in ends)
        at = at[high[at] > low[at]]
        low, high = (end.clip(-FURTHEST_ATOM, FURTHEST_ATOM) for end in (low, high))
        self._sharpen(at, low, high, tolerance)
        at = at[high[at] > low[at]]
        return at, low[at], high[at]

    def _gaps(self, z: Array, at: Array) -> Array:
        return self._less_observed(self._outcomes(z, at), z, at)

    def _outcomes(self, z: Array, at: Array) -> Array:
        if not len(at):
            return z
        count, pivots = len(self._columns), np.minimum(self._signs[at] * z, self._highest)
        if count == 1:
            w = self._w[at]
            w[:, self._pivots] = pivots[:, None]
            x = self._simulate(w, at)[:, self._columns[0]]
        else:
            is_first = np.diff(at // count, prepend=-1) > 0
            runs, places = at[is_first] // count, is_first.cumsum() - 1
            table, w = np.zeros((len(runs), count)), self._w[runs]
            table[places, at % count] = pivots
            w[:, self._pivots] = table[:, self._owners]
            x = self._simulate(w, runs)[places, self._columns[at % count]]
        return x

    def _less_observed(self, x: Array, z: Array | float, at: Array) -> Array:
        gaps = x - self._observed[at]
        if self._slack is not None:
            gaps[np.abs(gaps) <= self._slack[at]] = 0
        if (has_failed := np.isnan(gaps)).any():  # it is taken to have run off to that side
            gaps[has_failed] = np.copysign(np.full_like(x, np.inf), z)[has_failed]
        return gaps

    def _first_guess(self, at: Array, tolerance: float) -> tuple[Array, Array, Array, Array]:
        """The root and slope of the chord from -1 to 1, or a longer one. It also sets the signs.
        Then the exact root, or NaN where that takes a search, and the logarithm of its slope."""
        z, slopes = np.zeros((2, len(self._observed)))
        exact, logs = z + np.nan, z + np.inf
        for half in (1.0, NEAR - 1):
            ends = [self._outcomes(np.full(len(at), end), at) for end in (-half, half)]
            behind, ahead = (
                self._less_observed(x, side, at) for x, side in zip(ends, (-1, 1), strict=True)
            )
            self._signs[at[ahead < behind]] *= -1
            slopes[at] = np.abs(ahead - behind) / (2 * half)
            z[at] = -(ahead + behind) / 2 / slopes[at]
            if half == 1 and self._slack is None:
                rise = partial(self._outcomes, at=at)
                low = np.minimum(*ends)
                high = np.maximum(*ends)
                exact[at], logs[at] = exponential_roots(
                    rise, low, high, self._observed[at], tolerance
                )
            at = at[ahead == behind]
        is_far = np.abs(exact) > FURTHEST
        exact[is_far], logs[is_far] = np.inf * exact[is_far], np.inf
        is_sound, is_open = np.isfinite(z + slopes), np.isnan(exact)
        z = np.where(is_open, np.where(is_sound, z.clip(-3, 3), 0), exact)
        return z, np.where(is_sound, slopes, 0), exact, np.where(is_open, np.inf, logs)

    def _inside_atom(self, at: Array, z: Array) -> tuple[Array, Array]:
        """Whether a place beside each root gives the value too, and then that place."""
        is_atom, left = np.zeros(len(at), bool), np.arange(len(at))
        for step in (-FLAT, FLAT, -SLOPE_STEP, SLOPE_STEP):  # a root may lie just short of a floor
            hits = left[self._gaps(z[left] + step, at[left]) == 0]
            is_atom[hits], z[hits] = True, z[hits] + step
            left = left[~is_atom[left]]
        return is_atom, z

    def _log_slopes(self, at: Array, z: Array) -> Array:
        """Infinite at a jump, which shows as unlike sides, or as no slope beside it."""
        logs, left = np.full_like(z, np.inf), np.arange(len(at))
        for step in (SLOPE_STEP, FLAT):
            behind, ahead = (self._gaps(z[left] + side, at[left]) for side in (-step, step))
            is_smooth = np.abs(ahead + behind) < (BENT if step > FLAT else 1) * (ahead - behind)
            logs[left[is_smooth]] = np.log((ahead - behind)[is_smooth] / (2 * step))
            left = left[~is_smooth]
        if len(left := np.flatnonzero(self._has_atoms[at] & np.isfinite(logs))):
            further = self._gaps(z[left] + SLOPE_STEP, at[left])
            logs[left[further == self._gaps(z[left] + SLOPE_STEP - FLAT, at[left])]] = np.inf
        return logs

    def _sharpen(self, atoms: Array, low: Array, high: Array, tolerance: float) -> None:
        """A narrow atom needs its ends more closely, for the same error in its log-mass."""
        shares = ((high - low)[atoms] / NARROW).clip(FLAT, 1)
        self._find_ends(atoms, low, high, tolerance * shares)

    def _find_ends(
        self, atoms: Array, low: Array, high: Array, tolerances: Array, step: Array | None = None
    ) -> None:
        """In place: by a first `step` from a place inside each atom, or from its ends nearby."""
        # Beyond this, the rest of the line adds nothing to the mass.
        furthest = (np.minimum(np.abs(low), np.abs(high))[atoms] + 3).clip(NEAR, FURTHEST_ATOM + 1)
        steps = tolerances if step is None else step
        for ends, is_past in ((low, np.greater_equal), (high, np.greater)):
            todo = np.isfinite(ends[atoms])
            at, first = atoms[todo], (ends[atoms] - tolerances / 2 * (step is None))[todo]
            test = partial(self._is_past, is_past, at)
            ends[at] = bisect(test, first, steps[todo], tolerances[todo], furthest[todo])

    def _is_past(self, compare: np.ufunc, among: Array, z: Array, at: Array) -> Array:
        return np.asarray(compare(self._gaps(z, among[at]), 0))
