"""A likelihood that is learnt in rounds (Papamakarios, Sterratt and Murray, 2019).

Each round simulates at draws from a tempered posterior of the round before, and trains on all so
far. The network learns one unit, a row or a whole path, and units multiply.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.errors import SimulatorError
from ana_cli.noise import Noise
from ana_cli.posterior.network import BATCH, Frame, Network, accuracy, train
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.source import Batch, Source
from ana_cli.units import Units

MOST_UNITS, MOST_NUMBERS = 40, 64  # and in one unit. Beyond them, a fit's summaries do better
STEPS, EPOCHS = 1000, 40  # of training in a round, at most
LAST = 4  # times as many in the last round
FADING = 0.4  # a round's weight in training, over that of the next
ROWS_AT_ONCE = 2**13


def can_be_learnt(units: Units) -> bool:
    """Units must be alike in length, and in what is missing."""
    if np.ptp(units.lengths) or units.observations.censored is not None:
        return False
    is_missing = np.isnan(units.observations.outcomes).reshape(units.count, -1)
    is_small = units.count <= MOST_UNITS and (~is_missing[0]).sum() <= MOST_NUMBERS
    return bool(is_small and (is_missing == is_missing[0]).all())


@dataclass(frozen=True)
class Simulated:
    theta: Tensor
    units: Tensor
    outcomes: Tensor  # (runs, all the numbers of a unit)

    @classmethod
    def at(cls, source: Source, theta: np.ndarray, noise: Noise) -> "Simulated":
        units, length = source.units, int(source.units.lengths[0])
        chosen, points = torch.arange(len(theta)) % units.count, torch.from_numpy(theta)
        rows, columns = chosen, source.noise_dim
        if units.is_trajectory:
            rows = length * chosen[:, None] + torch.arange(length)
            columns += (source.noise_shape(length)[0] - 1) * source.problem.noise_dim
        outcomes = source.unchecked(points, Batch(noise.normal(len(theta), columns), rows))
        return cls(points, chosen, outcomes.view(len(theta), -1))


class Learnt:
    """Its first column says whether a run gave numbers, so that failures weigh against theta."""

    route, blocks = "learnt", 1

    def __init__(self, units: Units, rounds: list[Simulated], is_last: bool, noise: Noise) -> None:
        seen, near = units.observations, rounds[-1]
        observed = torch.tensor(seen.outcomes.reshape(units.count, -1))
        self._seen, self.cost = ~observed[0].isnan(), units.count
        self._weights = torch.tensor(np.ones(units.count) if seen.weights is None else seen.weights)
        given = [one.reshape(units.count, -1) for one in (seen.context, seen.dt) if one is not None]
        self._given = torch.tensor(np.hstack([np.zeros((units.count, 0)), *given]))
        self._given = self._given[:, (self._given != self._given[0]).any(dim=0)]

        theta = torch.cat([one.theta for one in rounds])
        x = torch.cat([observed, *(one.outcomes for one in rounds)])[:, self._seen]
        self._has_failures, x = not x.isfinite().all(), x[x.isfinite().all(dim=1)]
        own = near.outcomes[:, self._seen]
        if len(own := own[own.isfinite().all(dim=1)]) < len(near.theta) / 100:
            raise SimulatorError(
                f"The simulator gave numbers in only {len(own):,} of {len(near.theta):,} runs. "
                "Keep the unknowns where it is defined, with problem.priors or problem.bounds."
            )
        self._is_whole, self._usual = (x % 1 == 0).all(dim=0), own[0]
        self._frame = Frame.of(own, (x > 0).all(dim=0))
        is_log = torch.cat(
            [(theta > 0).all(dim=0), self._given.new_zeros(self._given.shape[1]) > 0]
        )
        self._conditions = Frame.of(torch.cat([near.theta, self._given[near.units]], dim=1), is_log)
        flag = torch.ones(int(self._has_failures), dtype=torch.bool)
        self._network = Network(len(is_log), torch.cat([flag, self._is_whole]), noise.at("network"))
        self._observed = Simulated(theta[:0], torch.arange(units.count), observed)
        slopes = self._frame.log_slopes(observed[:, self._seen])
        self._log_slopes = float(self._weights @ slopes[:, ~self._is_whole].sum(dim=1))

        tables, counts = zip(*map(self._table, rounds), strict=True)
        odds = torch.cat([torch.full((len(x),), FADING**-j).double() for j, x in enumerate(tables)])
        steps = int(min(STEPS * LAST**is_last, EPOCHS * len(theta) / BATCH)) + 1
        train(
            self._network, torch.cat(tables), torch.cat(counts), odds, steps, noise.at("training")
        )

    def __call__(self, theta: np.ndarray, block: int, noise: Noise) -> np.ndarray:
        seen, count, found = self._observed, len(self._weights), []
        for some in torch.from_numpy(theta).split(ROWS_AT_ONCE // count):
            units = seen.units.repeat(len(some))
            runs = Simulated(some.repeat_interleave(count, dim=0), units, seen.outcomes[units])
            logs = self._network(self._table(runs)[0]).sum(dim=1).double()
            found.append(logs.view(-1, count) @ self._weights)
        return to_numpy(torch.cat(found)) + self._log_slopes

    def accuracy_on(self, fresh: Simulated, noise: Noise) -> float:
        """If it is right, fresh runs have uniform levels under it, whatever theta (Rosenblatt)."""
        table, counts = self._table(fresh)
        shares, uniform = torch.from_numpy(noise.rng().random((2, *counts.shape)))
        levels = self._network.levels(table, shares).double().where(counts > 0, shares)
        conditions = table[:, : -3 * counts.shape[1]]
        sides = [torch.special.ndtri(one.clamp(1e-6, 1 - 1e-6)) for one in (levels, uniform)]
        ours, right = (torch.cat([conditions, one], dim=1) for one in sides)
        return accuracy(ours, right, noise)

    def _table(self, runs: Simulated) -> tuple[Tensor, Tensor]:
        """The network's rows, and which of their entries count."""
        x = runs.outcomes[:, self._seen]
        has_run = x.isfinite().all(dim=1, keepdim=True)
        x, flag = x.where(has_run, self._usual), has_run.double()[:, : self._has_failures]
        columns = [self._conditions(torch.cat([runs.theta, self._given[runs.units]], dim=1))]
        for half in (0.0, -0.5, 0.5):
            columns += [flag + half, self._frame(x + half * self._is_whole)]
        counts = torch.cat([1 + 0 * flag, has_run.expand_as(x)], dim=1)
        return torch.cat(columns, dim=1).nan_to_num(
            0, math.exp(3), -math.exp(3)
        ).float(), counts.float()
