"""A row's density as a sum over the branches that one coordinate of the noise picks.

Draws of that coordinate would make the likelihood a staircase in a mixture's weights. The places at
which the branch changes are found by bisection instead, and give the weights exactly.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.density.inversion import HeldRows, Roots, invert
from ana_cli.density.structure import Structure
from ana_cli.solvers.normal import log_mass
from ana_cli.solvers.roots import NEAR, Array, bisect
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import Source

MARKS = (3.7, 0.6, -1.3)  # of the pivots, at which two branches differ; atoms need them all
_RUNS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Branches:
    cuts: Tensor  # (runs, branches - 1): where the switch passes from each to the next
    roots: Roots  # (runs * branches, width)

    def __getitem__(self, runs: Tensor) -> "Branches":
        count = self.cuts.shape[1] + 1
        at = runs[:, None] * count + torch.arange(count, device=runs.device)
        return Branches(self.cuts[runs], self.roots[at.flatten()])

    @property
    def log_weights(self) -> Tensor:
        """(runs, branches)."""
        ends = _with_ends(self.cuts, math.inf)
        return log_mass(ends[:, :-1], ends[:, 1:]) if self.cuts.shape[1] else 0 * ends[:, :1].sign()

    def as_seen(self, censored: Tensor | None) -> Roots:
        count = self.cuts.shape[1] + 1
        return self.roots.as_seen(None if censored is None else censored.repeat_interleave(count))

    def log_terms(self, censored: Tensor | None) -> Tensor:
        """(runs, branches), whose exponentials add to the density. An atom outweighs any slope."""
        roots = self.as_seen(censored)
        logs = roots.log_densities().sum(dim=1).view(len(self.cuts), -1)
        if not self.cuts.shape[1]:
            return logs
        logs = logs + self.log_weights
        atoms = roots.is_atom.sum(dim=1).view_as(logs) * logs.isfinite()
        return logs.where(atoms == atoms.amax(dim=1, keepdim=True), -math.inf)


def invert_branches(
    source: Source,
    structure: Structure,
    runs: HeldRows,
    tolerance: float,
    near: Branches | None = None,
) -> Branches:
    cuts, roots = [], []
    for at in torch.arange(len(runs), device=source.device).split(_RUNS_AT_ONCE):
        some, guess = (
            (runs, near) if len(at) == len(runs) else (runs[at], near[at] if near else None)
        )
        cuts.append(_cuts(source, structure, some, tolerance, guess))
        some = in_each_branch(structure, some, cuts[-1])
        roots.append(invert(source, structure, some, tolerance, guess.roots if guess else None))
    return Branches(torch.cat(cuts), Roots.joined(roots))


def in_each_branch(structure: Structure, runs: HeldRows, cuts: Tensor) -> HeldRows:
    if structure.switch is None:
        return runs
    ends = _with_ends(cuts.clamp(-NEAR, NEAR), NEAR)
    runs = runs[torch.arange(len(runs), device=cuts.device).repeat_interleave(structure.branches)]
    runs.w[:, structure.switch] = ((ends[:, :-1] + ends[:, 1:]) / 2).flatten()
    return runs


def _with_ends(cuts: Tensor, end: float) -> Tensor:
    column = cuts.new_full((len(cuts), 1), end)
    return torch.cat([-column, cuts, column], dim=1)


def _cuts(
    source: Source, structure: Structure, runs: HeldRows, tolerance: float, near: Branches | None
) -> Tensor:
    if structure.switch is None:
        return runs.w[:, :0]
    marks = np.array(MARKS if structure.has_atoms.any() else MARKS[:1])
    is_pivot, noise = to_numpy(structure.owners >= 0), to_numpy(runs.w)
    simulate = source.held(runs.u, runs.rows)
    cuts = np.full((len(runs), structure.branches - 1), np.inf)

    def outcomes(z: Array, at: Array) -> Array:
        w = np.where(is_pivot, marks[:, None, None], noise[at])
        w[..., structure.switch] = z
        x = simulate(w.reshape(-1, w.shape[2]), np.tile(at, len(marks)))
        return np.where(np.isnan(x), 0, x).reshape(len(marks), len(at), -1)

    def next_cut(at: Array, inside: Array, first: Array) -> Array:
        own, ones = outcomes(inside, at), np.ones(len(at))

        def is_past(z: Array, some: Array) -> Array:
            differs = (outcomes(z, at[some]) != own[:, some]).any(axis=(0, 2))
            return np.asarray(differs & (z > inside[some]))

        return bisect(
            is_past, first, ones * (tolerance if near else 1), tolerance * ones, NEAR * ones
        )

    at, inside = np.arange(len(runs)), np.full(len(runs), -NEAR)
    firsts = (
        np.zeros_like(cuts) if near is None else to_numpy(near.cuts).clip(max=NEAR) - tolerance / 2
    )
    for index in range(cuts.shape[1]):
        if len(at):
            cuts[at, index] = found = next_cut(at, inside, firsts[at, index])
            at, inside = at[np.isfinite(found)], found[np.isfinite(found)] + tolerance
    return torch.from_numpy(cuts).to(runs.w)
