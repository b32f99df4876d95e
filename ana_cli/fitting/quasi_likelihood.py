"""A cheap score of rough guesses, for the search for a start.

It is a Student quasi-likelihood with the simulator's own mean and spread. It has no units, and
it still slopes when a guess is wrong by many orders of magnitude.
"""

import math

import torch
from torch import Tensor

from ana_cli.errors import SimulatorError
from ana_cli.fitting.noise import Noise
from ana_cli.fitting.simulator import Batch, Simulator

DEGREES = 4.0
ROWS = 64
STRAYING = 30.0  # the evidence that moves an unknown from the middle of two bounds
WIDEST_MAPPED = 2.5  # a law wider than this in u piles up at its bounds


class QuasiLikelihood:
    """A guess is u for every unknown, then the log-width of each distribution."""

    def __init__(self, simulator: Simulator, noise: Noise) -> None:
        problem, conditional = simulator.problem, simulator.context is not None
        self._simulator = simulator
        self._scalars, self._count = len(problem.scalars), len(problem.unknowns)
        widths = len(problem.distributions)
        if conditional:
            draws = 8 if problem.noise_dim + widths <= 1 else 16
        else:
            draws = 64 if max(problem.noise_dim, simulator.width) <= 16 else 16
        normal = noise.balanced_normal(draws, widths + problem.noise_dim)
        self._z, self._w = normal[:, :widths], normal[:, widths:]
        rows = simulator.spread_rows(min(simulator.size, ROWS))
        self._rows = rows if conditional else rows[:1]
        self._columns = slice(None, None, -(-simulator.width // 16))
        self._observed = simulator.observed[rows][:, self._columns]
        # Without a floor, a law that collapsed on repeated rows would score best of all.
        spread = self._observed.std(dim=0, correction=0)
        self._floor = (0.05 if widths and not conditional else 1e-9) * spread
        self._floor += 1e-9 * self._observed.abs().mean(dim=0) * (spread == 0) + 1e-150
        widest = [math.inf if one.is_line else WIDEST_MAPPED for one in simulator.intervals]
        self._widest = normal.new_tensor(widest)[self._scalars :]
        self._boxed = normal.new_tensor([one.is_finite for one in simulator.intervals])

    def __call__(self, guesses: Tensor) -> Tensor:
        """Minus the log-likelihood of each guess: infinite where the simulator fails."""
        count, draws, rows = len(guesses), len(self._w), len(self._rows)
        widths = guesses[:, self._count :].exp()
        u = guesses[:, None, : self._count].repeat(1, draws, 1)
        u[:, :, self._scalars :] += widths[:, None] * self._z
        w = self._w.repeat_interleave(rows, dim=0).repeat(count, 1)
        try:
            outcomes = self._simulator.unchecked(
                u.flatten(0, 1).repeat_interleave(rows, dim=0),
                Batch(w, self._rows.repeat(count * draws)),
            )
        except SimulatorError:  # it may refuse extreme values, which rules out only those
            if count == 1:
                return guesses.new_full((1,), math.inf)
            return torch.cat([self(half) for half in guesses.chunk(2)])
        usable = outcomes.reshape(count, -1).sum(dim=1).isfinite() & (widths <= self._widest).all(1)
        outcomes = outcomes[:, self._columns].reshape(count, draws, rows, -1)
        mean = outcomes.mean(dim=1)
        spread = (outcomes - mean[:, None]).square().mean(dim=1).sqrt() + self._floor
        squares = ((self._observed - mean) / spread).square()
        costs = spread.log() + (DEGREES + 1) / 2 * (squares / DEGREES).log1p()
        costs = costs.sum(dim=1).sum(dim=1) / math.sqrt(costs.shape[2])  # columns overlap
        # Means and spreads are blind to some unknowns, which must not follow the noise.
        straying = guesses[:, : self._count].square()
        straying[:, self._scalars :] += (widths / 0.7).log().square()
        costs = costs + STRAYING * straying.clamp(max=1) @ self._boxed
        return torch.where(usable & costs.isfinite(), costs, math.inf)
