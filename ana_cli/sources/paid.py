"""A simulator whose runs are made one by one, and paid for through the ledger."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.blackbox.ledger import Ledger
from ana_cli.blackbox.protocol import SEEDS, Request
from ana_cli.errors import SimulatorError, describe_failure
from ana_cli.noise import Noise
from ana_cli.problem import Problem
from ana_cli.sources.outputs import Outputs
from ana_cli.sources.source import Batch, OutOfRuns, Source
from ana_cli.units import Units

CPU = torch.device("cpu")

POINTS, LEAST_RUNS = 400, 16  # a search's point gets that share of the runs, and at least so many
KEPT = 0.05  # of the runs, at most

History = list[tuple[Request, np.ndarray | None]]  # each request with its output, if it had one


@dataclass(frozen=True)
class Sample:
    units: np.ndarray
    u: Tensor  # (copies, units, unknowns)
    outcomes: Tensor  # (copies, their rows, width); NaN where a run failed or nothing was seen
    ok: Tensor  # (copies, units): no run of it failed

    @classmethod
    def joined(cls, samples: list["Sample"]) -> "Sample":
        """Of the same units."""
        parts = zip(*((one.u, one.outcomes, one.ok) for one in samples), strict=True)
        return cls(samples[0].units, *map(torch.cat, parts))

    def __getitem__(self, copies: slice) -> "Sample":
        return Sample(self.units, self.u[copies], self.outcomes[copies], self.ok[copies])


class PaidSource(Source):
    """The last column of a batch's noise gives each run its seed."""

    is_paid = True

    def __init__(self, problem: Problem, units: Units, ledger: Ledger) -> None:
        super().__init__(problem, units)
        self.ledger, self.outputs, self.differentiable = ledger, Outputs(problem, units), False
        self.is_random, self.planned = False, 0  # until a probe or an earlier fit says
        self.history: History = []  # of a deterministic solver, for its interpolant
        self.idle: set[str] = set()  # arguments that only `observe` uses, which cost no runs
        self._made: dict[bytes, np.ndarray | None] = {}
        self._last, self._kept = math.inf, 0

    @property
    def noise_dim(self) -> int:
        return super().noise_dim + 1

    @property
    def runs_left(self) -> float:
        return min(self._last - self.ledger.used, self.ledger.left)

    @property
    def affords_a_search(self) -> bool:
        """A further one, which leaves the fine rounds about a third of the runs."""
        return self.runs_left > 0.6 * self.planned > 0

    def plan(self, wanted: float) -> None:
        """Spend so many more runs, if the budget allows."""
        self.planned = max(int(min(self.ledger.left, wanted)), 0)
        self.runs_a_point = max(int(self.planned / POINTS), LEAST_RUNS)
        self._kept = int(min(KEPT * self.planned, 4 * LEAST_RUNS * (2 + len(self.signed))))
        self._kept *= bool(self.signed)
        self._last = self.ledger.used + self.planned - self._kept
        self.ledger.expect(self.planned)

    def release(self, points: int) -> None:
        """The runs that were kept back, to try mirror images of the answer at so many points."""
        self._last += self._kept
        self.runs_a_point = int(min(self.runs_left / points, 4 * LEAST_RUNS))

    @contextmanager
    def allowing(self, share: float) -> Iterator[None]:
        before, self._last = self._last, self.ledger.used + share * self.runs_left
        try:
            yield
        finally:
            self._last = before

    def requests(self, theta: dict[str, Tensor], sites: np.ndarray, seeds: Any) -> list[Request]:
        given = {site: self.outputs.given(site) for site in set(sites.tolist())}
        rows = zip(*(values.tolist() for values in theta.values()), strict=True)
        requests = []
        for values, site, seed in zip(rows, sites.tolist(), seeds.tolist(), strict=True):
            own, (context, dt, steps) = dict(zip(theta, values, strict=True)), given[site]
            if dt is not None:
                own["dt"] = dt
            requests.append(Request(own, seed, context, steps))
        return requests

    def pay(self, requests: list[Request]) -> list[np.ndarray | None]:
        outputs = self.ledger.run(requests, self.outputs.faults)
        if not self.is_random:
            self.history += zip(requests, outputs, strict=True)
        return outputs

    def run_at(self, u: Tensor, sites: np.ndarray, noise: Noise) -> list[np.ndarray | None]:
        """One run for each row of u."""
        theta = self.theta(u[:, None], 1, noise.normal(len(u), len(self.integers)))
        return self.pay(self.requests(theta, sites, _seeds(noise, len(u))))

    def draw(self, u: Tensor, chosen: np.ndarray, noise: Noise, fresh: int) -> Sample:
        """Copies of the `chosen` units, at u of shape (copies, units, unknowns). Beyond the
        `fresh` copies, the rest repeat the randomness of the last of those."""
        units, copies, rows = self.units, len(u), self.units.rows_of(chosen)
        of_row = np.arange(len(chosen)).repeat(units.lengths[chosen])
        sites, owners = (chosen, np.arange(len(chosen))) if units.is_trajectory else (rows, of_row)
        twin = np.r_[np.arange(fresh), np.arange(fresh - copies, 0) % fresh]
        seeds = _seeds(noise, fresh * len(sites)).reshape(fresh, -1)[twin].ravel()
        rounding = noise.at("rounding").normal(fresh * len(chosen), len(self.integers))
        rounding = rounding.unflatten(0, (fresh, -1))[twin][:, owners].flatten(0, 1)
        theta = self.theta(u[:, owners].flatten(0, 1)[:, None], 1, rounding)
        every = np.tile(sites, copies)
        x = torch.from_numpy(self.outputs.padded(self.pay(self.requests(theta, every, seeds))))

        shape = (*filter(None, [self.outputs.steps]), self.problem.noise_dim)
        w = noise.at("observe").normal(fresh * len(sites), math.prod(shape))
        x = self.seen(x, w.unflatten(0, (fresh, -1))[twin].view(len(x), *shape), theta, every)
        x = x.unflatten(0, (copies, -1))
        x = x[:, of_row, units.observations.places[rows]] if units.is_trajectory else x[:, :, 0]
        unseen = units.observed[rows].isnan()
        faults = (~x.isfinite() & ~unseen).sum(dim=2)
        ok = faults.new_zeros(copies, len(chosen)).index_add_(1, noise.tensor(of_row), faults) == 0
        return Sample(chosen, u, x.masked_fill(unseen | ~ok[:, of_row, None], torch.nan), ok)

    def _run(self, u: Tensor, batch: Batch) -> Tensor:
        """No run is made twice, and a deterministic solver's serves every draw of the noise."""
        (w, theta), units = self._arguments(u, batch), self.units
        sites = batch.rows.view(len(batch), -1)[:, 0].numpy() * (not units.is_pooled)
        sites = np.tile(units.starts.searchsorted(sites) if units.is_trajectory else sites, len(u))
        seeds = (torch.special.ndtr(batch.w[:, -1]) * (SEEDS - 2) + 1).long().repeat(len(u)).numpy()
        acting = (values for name, values in theta.items() if name not in self.idle)
        table = np.column_stack([*acting, sites, seeds * self.is_random])
        if not np.isfinite(table).all():
            raise OutOfRuns("The unknowns overflow.")
        distinct, firsts, kinds = np.unique(table, True, True, axis=0)
        keys = [row.tobytes() for row in distinct]
        new = firsts[[key not in self._made for key in keys]]
        if len(new) > self.runs_left:
            raise OutOfRuns("The runs are spent.")
        if len(new):
            some = {name: values[new] for name, values in theta.items()}
            outputs = self.pay(self.requests(some, sites[new], seeds[new]))
            self._made |= zip((row.tobytes() for row in table[new]), outputs, strict=True)
        x = torch.from_numpy(self.outputs.padded([self._made[key] for key in keys])[kinds.ravel()])
        x = x[:, : w.shape[1]] if units.is_trajectory else x
        return self.seen(x, w, theta, sites).reshape(len(u), -1, units.width)

    def seen(self, x: Tensor, w: Tensor, theta: dict[str, Tensor], sites: np.ndarray) -> Tensor:
        """(runs, steps or 1, width), after any `observe` and the burn-in."""
        problem, width = self.problem, self.units.width
        if problem.observe is not None:
            theta = theta | self.units.given(torch.from_numpy(sites))[0]
            ran, outputs = x.reshape(len(x), -1)[:, 0].isfinite(), x
            x = x.new_full((*w.shape[:-1], width), torch.nan)
            if ran.any():
                some = {name: values[ran] for name, values in theta.items()}
                x[ran] = observed(problem.observe, outputs[ran], w[ran], some, width)
        return x.reshape(len(x), -1, width)[:, problem.burn_in :]


def observed(
    observe: Callable[..., Any], x: Tensor, w: Tensor, theta: dict[str, Tensor], width: int
) -> Tensor:
    """(batch[, steps], width): the user's `observe`, with its faults put into words."""
    try:
        outcomes = observe(x, w, theta)
    except Exception as error:
        raise SimulatorError(
            f"The function in problem.observe raised {describe_failure(error)}\nIt is called as "
            f"observe(x, w, theta), in torch. x has shape {tuple(x.shape)}, and w "
            f"{tuple(w.shape)}, as problem.noise_dim says. theta holds {', '.join(theta)}."
        ) from error
    wanted = (*w.shape[:-1], width)
    if not isinstance(outcomes, Tensor) or wanted not in (outcomes.shape, (*outcomes.shape, 1)):
        found = tuple(outcomes.shape) if isinstance(outcomes, Tensor) else type(outcomes).__name__
        raise SimulatorError(
            f"The function in problem.observe returned {found}, but the observations have {width} "
            f"column(s), which needs a torch tensor of shape {wanted}."
        )
    return outcomes.double().reshape(wanted)


def _seeds(noise: Noise, count: int) -> np.ndarray:
    return noise.at("seeds").rng().integers(1, SEEDS, count)
