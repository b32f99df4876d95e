"""A deterministic solver and its `observe`, as one batched source.

The solver is run once for each distinct parameter vector and site, and that output serves every
draw of the noise. Steps of a trajectory can be asked for one by one, and so have densities.
"""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from zlib import crc32

import numpy as np
import torch
from torch import Tensor

from ana_cli.blackbox.protocol import SEEDS
from ana_cli.errors import AnaError
from ana_cli.laws.bounds import Interval
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.paid import CPU, PaidSource, observed
from ana_cli.sources.source import Batch, Source
from ana_cli.units import Block, Units

KEPT_ROUNDS = 24  # of outputs, so that memory does not grow with the search
SPARE_POINTS = 1500  # that the profiles may take, however cheap the search was


class Spent(AnaError):
    """The budget is. Unlike a failed run, that says nothing of the point."""


class SolverRuns:
    """Outputs by point, of shape (sites[, steps], ...), and NaN where a run failed."""

    def __init__(self, paid: PaidSource) -> None:
        self.paid, self.points, names = paid, 0, paid.problem.unknowns
        declared = names if paid.problem.acting is None else paid.problem.acting
        self.acting = [index for index, name in enumerate(names) if name in declared]
        self.sites, self.site_of_row = _distinct_sites(paid)
        self.pinned: bytes | None = None
        self._kept: OrderedDict[bytes, np.ndarray] = OrderedDict()

    @property
    def a_round(self) -> int:
        """The runs for a value and its slopes."""
        return (len(self.acting) + 1) * len(self.sites)

    def narrow(self, acting: list[int]) -> None:
        """Only these unknowns reach the solver. The rest act in `observe`."""
        self.acting = acting
        self._kept.clear()

    def key(self, u: np.ndarray) -> bytes:
        return u[self.acting].tobytes()

    def at(self, space: Source, u: Tensor) -> list[np.ndarray]:
        keys, paid, count = [*map(self.key, to_numpy(u))], self.paid, len(self.sites)
        new = {key: index for index, key in enumerate(keys) if key not in self._kept}
        if len(new) * count > paid.ledger.left:
            raise Spent("The budget is spent.")
        if new:
            theta = space.theta(u[[*new.values()], None], count, u[:, :0])
            # The store finds a run by its seed, which the solver ignores.
            seeds = [1 + crc32(np.frombuffer(key).astype("f4").tobytes()) % SEEDS for key in new]
            requests = paid.requests(theta, np.tile(self.sites, len(new)), np.repeat(seeds, count))
            outputs = paid.outputs.padded(paid.ledger.run(requests, paid.outputs.faults))
            self._kept.update(zip(new, np.split(outputs, len(new)), strict=True))
            self.points += len(new)
        found = [self._kept[key] for key in keys]
        for key in filter(self._kept.__contains__, [*keys, self.pinned or b""]):
            self._kept.move_to_end(key)
        while len(self._kept) > KEPT_ROUNDS * (len(self.acting) + 1):
            self._kept.popitem(last=False)
        return found


class SolverSource(Source):
    """`simulations` counts the points at which the solver was run."""

    def __init__(self, runs: SolverRuns, by_step: bool = False) -> None:
        paid, units = runs.paid, runs.paid.units
        if by_step and units.is_trajectory:
            seen, numbers = units.observations, np.arange(units.size, dtype=float)[:, None]
            units = Units(Observations(seen.outcomes, seen.columns, numbers, ("step",)), CPU)
        super().__init__(replace(paid.problem, init={}), units)
        self.runs, self.differentiable = runs, False
        # With a budget, the profiles may have all that is left.
        self.spare = SPARE_POINTS if paid.ledger.budget is None else paid.ledger.budget
        self._steps = paid.units.observations.places
        self.intervals = [Interval.by_decades(one.low, one.high) for one in self.intervals]

    @property
    def affords_a_search(self) -> bool:
        return False

    def held(self, u: Tensor, rows: Tensor) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        is_new = torch.cat([u.new_ones(1).bool(), (u[1:] != u[:-1]).any(dim=1)])
        of_run = np.broadcast_to(to_numpy(is_new.cumsum(0) - 1), len(rows))
        return self.observer(u[is_new], of_run, to_numpy(rows))

    def observer(
        self, points: Tensor, of_run: np.ndarray, rows: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """As `held`. Run i is of `rows[i]`, at the point `of_run[i]`."""
        paid, problem, width = self.runs.paid, self.problem, self.units.width
        units, sites, observe = paid.units, self.runs.site_of_row[rows], problem.observe
        assert observe is not None
        outputs = np.stack(np.broadcast_arrays(*self.runs.at(self, points)))
        self.simulations = self.runs.points
        firsts = slots = np.arange(len(rows))
        if units.is_trajectory:  # steps of one point and site share a path, until one comes again
            paths = of_run * len(outputs[0]) + sites
            copies = _repeats_before(paths * outputs.shape[2] + self._steps[rows])
            _, firsts, slots = np.unique(copies * (paths.max() + 1) + paths, True, True)
        x, places = outputs[of_run[firsts], sites[firsts]], problem.burn_in + self._steps[rows]
        has_run = ~np.isnan(x.reshape(len(x), -1)[:, 0])[slots]
        own = self.theta(points[:, None], 1, points[:, :0])
        theta = {name: to_numpy(at)[of_run[firsts]] for name, at in own.items()}
        given, _ = units.given(torch.from_numpy(rows[firsts]))
        theta |= {name: to_numpy(at) for name, at in given.items()}

        def outcomes(w: np.ndarray, at: np.ndarray) -> np.ndarray:
            found = np.full((len(at), width), np.nan)
            w, at = w[ran := has_run[at], : problem.noise_dim], at[ran]
            if not len(at):
                return found
            is_used = np.bincount(slots[at], minlength=len(x)) > 0
            where = ((is_used.cumsum() - 1)[slots[at]], places[at])[: 1 + units.is_trajectory]
            noise = np.zeros((is_used.sum(), *x.shape[1 : len(where)], w.shape[1]))
            noise[where] = w
            some = {name: torch.from_numpy(one[is_used]) for name, one in theta.items()}
            seen = observed(
                observe, torch.from_numpy(x[is_used]), torch.from_numpy(noise), some, width
            )
            found[ran] = to_numpy(seen)[where]
            return found

        return outcomes

    def every_row(self, points: Tensor, w: np.ndarray) -> np.ndarray:
        """(points, rows, width), for (rows, noise_dim)."""
        count, size = len(points), self.units.size
        observer = self.observer(
            points, np.arange(count).repeat(size), np.tile(np.arange(size), count)
        )
        return observer(np.tile(w, (count, 1)), np.arange(count * size)).reshape(count, size, -1)

    def has_memory(self, u: Tensor, noise: Noise) -> bool:
        """Whether the noise of one step reaches another, as seen on random halves of the steps."""
        w = to_numpy(noise.normal(self.units.size, self.noise_dim))
        usual, half = self.every_row(u[None], w)[0], noise.at("half").rng().random(len(w)) < 0.5
        return self.runs.paid.units.is_trajectory and not all(
            np.array_equal(self.every_row(u[None], w * kept[:, None])[0, kept], usual[kept], True)
            for kept in (half, ~half, np.arange(len(w)) % 2 > 0)
        )

    def run(
        self,
        block: Block,
        members: Tensor,
        u: Tensor,
        w: Tensor,
        draws: Tensor,
        rounding: Tensor | None = None,
    ) -> Tensor:
        found = []
        for at in torch.arange(len(u)).split(max(self.chunk // block.length, 1)):
            rows = block.rows[members[at]]
            noise = w[draws[at], self.problem.burn_in :].flatten(0, 1)
            found.append(
                self._run(
                    u[at].repeat_interleave(block.length, 0)[None], Batch(noise, rows.flatten())
                )
            )
        outcomes = torch.cat(found, dim=1).view(len(u), block.length, -1)
        return outcomes.masked_fill(~block.seen[members], 0)

    def _run(self, u: Tensor, batch: Batch) -> Tensor:
        """Of single rows or steps."""
        every, rows = u.expand(-1, len(batch), -1).flatten(0, 1), batch.rows.repeat(len(u))
        x = self.held(every, rows)(to_numpy(batch.w.repeat(len(u), 1)), np.arange(len(rows)))
        return torch.from_numpy(x).view(len(u), len(batch), -1)


def _distinct_sites(paid: PaidSource) -> tuple[np.ndarray, np.ndarray]:
    """One of each set of sites that the solver cannot tell apart, and each row's set."""
    units, kinds = paid.units, dict[tuple[bytes | None, float | None], tuple[int, int]]()
    of_site = []
    for site in range(units.count if units.sites > 1 else 1):
        context, dt, _ = paid.outputs.given(site)
        key = None if context is None else context.tobytes(), dt
        of_site.append(kinds.setdefault(key, (len(kinds), site))[0])
    sites = np.array([site for _, site in kinds.values()])
    return sites, np.resize(of_site, units.count).repeat(units.lengths)


def _repeats_before(keys: np.ndarray) -> np.ndarray:
    order, places = keys.argsort(kind="stable"), np.arange(len(keys))
    is_first = np.diff(keys[order], prepend=-1) != 0
    found = np.empty_like(places)
    found[order] = places - np.maximum.accumulate(places * is_first)
    return found
