"""Rounds of the solved method when some unknowns are distributions."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from ana_cli.fitting.game import Game, Move
from ana_cli.fitting.generators import Unknowns
from ana_cli.fitting.law_layer import LawLayers
from ana_cli.fitting.losses import Loss, Target
from ana_cli.fitting.mixture import BLOCK, Mixture
from ana_cli.fitting.mixture_draws import MixtureDraws
from ana_cli.fitting.noise import Noise
from ana_cli.fitting.response import scalar_units
from ana_cli.fitting.scaling import covariance_of, thinned, whitening
from ana_cli.fitting.simulator import Simulator
from ana_cli.fitting.trainer import Stop
from ana_cli.settings import FitSettings

LEAST_DAMPING = 0.003  # what the data show more faintly than this stays smooth
LARGEST_GAP = 1.0
QUIET_ROUNDS = 3
PATIENCE = (3, 4, 8)  # rounds without progress, by stage
UNIT_SHARES = (0.25, 0.5, 1.0)  # of the finest hidden layer, by stage


def default_components(dimension: int) -> int:
    return 16 if dimension == 1 else 32


def finest_units(simulator: Simulator) -> int:
    dimension = min(len(simulator.problem.distributions), simulator.width)
    units = 48 if dimension == 1 else 128 * max(simulator.size / 2000, 1) ** 0.25
    return int(min(units, 256))


@dataclass
class LawProgress:
    stage: int = 0
    size: int = 1024
    excesses: list[float] = field(default_factory=list)  # value over noise level, in this stage
    entropies: list[float] = field(default_factory=list)
    quiet: int = 0  # rounds at noise level


class LawRounds:
    """Every round has fresh noise and a fresh hidden layer, so its first value is a fair test."""

    def __init__(
        self, simulator: Simulator, settings: FitSettings, loss: Loss, noise: Noise
    ) -> None:
        self._simulator, self._loss, self._noise = simulator, loss, noise
        self._settings, self._layers = settings, LawLayers(simulator)
        self.progress = LawProgress()
        # Measured when the game is built, for its review.
        self._gap = self._data_noise = self._simulation_noise = self._entropy = 0.0

    def noise(self, iteration: int) -> Noise:
        return self._noise.at(iteration)

    def game(self, unknowns: Unknowns, steps: Tensor, noise: Noise) -> Game:
        simulator, law, count = self._simulator, unknowns.law, len(unknowns.scalars)
        assert isinstance(law, Mixture)
        units = int(UNIT_SHARES[self.progress.stage] * finest_units(simulator))
        layer, observed = self._layers.build(unknowns, steps, units, noise)
        size = self._settings.solved.simulations or self.progress.size
        draws = MixtureDraws.of(simulator, law, size, noise.at("game"))
        u, weights = draws.place(unknowns.scalars, law)
        simulated = layer.simulated(u, draws.batch)

        gap = weights @ simulated - observed.mean(dim=0)
        of_observed = covariance_of(thinned(observed, 8192))
        pooled = (of_observed + covariance_of(simulated, weights)) / 2
        white, ridge = whitening(pooled, layer.ridge)
        self._gap = float((gap @ white).square().sum())
        self._data_noise = float((white * (of_observed @ white)).sum()) / simulator.size
        self._simulation_noise = float((draws.error(simulated, weights) @ white).square().sum())
        white, ridge = _blurred(white, ridge, gap)
        value = self._loss.solved(Target(observed, white, ridge, noise.at("loss")))

        scalar_unit = scalar_units(simulator, unknowns.scalars, steps)
        law_unit = law.step_units()
        unit = torch.cat([scalar_unit, law_unit.flatten()])
        slopes = draws.slopes(layer, u, simulated, law)
        reward = 2 * self._settings.entropy / math.sqrt(simulator.size)

        def split(x: Tensor) -> tuple[Tensor, Mixture]:
            step = unit * x
            return unknowns.scalars + step[:count], law.moved(step[count:].view_as(law_unit))

        def value_at(x: Tensor) -> Tensor:
            scalars, moved = split(x)
            u, weights = draws.place(scalars, moved)
            total = value(layer.simulated(u, draws.batch), weights)
            if reward:
                total = total - reward * (self._entropy_of(moved, u, weights) - self._entropy)
            return total

        if reward:
            self._entropy = float(self._entropy_of(law, u, weights))
        return Game(
            value_at, lambda x: Unknowns(*split(x)), (slopes @ white).T * unit, LEAST_DAMPING
        )

    def _entropy_of(self, law: Mixture, u: Tensor, weights: Tensor) -> Tensor:
        """Of the unknowns themselves, not of their free coordinates."""
        first = len(self._simulator.problem.scalars)
        columns = zip(self._simulator.intervals[first:], u[:, first:].T, strict=True)
        stretch = torch.stack([interval.log_slope(column) for interval, column in columns]).sum(0)
        return weights @ (stretch - law.log_density(u[:, first:]))

    def review(self, game: Game, move: Move) -> tuple[Unknowns, Stop | None]:
        progress, rows = self.progress, self._simulator.size
        unknowns = game.moved(move.x)
        allowed = self._data_noise + self._simulation_noise + self._settings.entropy**2 / rows
        excess = self._gap / max(allowed, 1e-3 / rows)
        progress.excesses.append(excess)
        progress.entropies.append(self._entropy)
        patience = PATIENCE[progress.stage]
        earlier, recent = progress.excesses[:-patience], progress.excesses[-patience:]
        travelling = move.held_back and move.agreement > 0.5 and self._gap > 0.5
        stuck = bool(earlier) and min(recent) > 0.85 * min(earlier) and not travelling

        last_stage = progress.stage == len(UNIT_SHARES) - 1
        largest = max(2 * rows, 8192) if last_stage else max(rows // 2, 2048)
        noisy = self._simulation_noise > 0.3 * self._data_noise and progress.size < largest
        if noisy and self._gap < 8 * allowed:
            progress.size *= 2
            progress.excesses.clear()
        if not last_stage:
            if excess < 2 or stuck:
                size = max(progress.size, BLOCK * 64 * 2 ** min(progress.stage + 1, 1))
                self.progress = LawProgress(progress.stage + 1, size)
            return unknowns, None

        progress.quiet += excess < 1 and not noisy
        widening = self._settings.entropy > 0 and (
            len(progress.entropies) <= 4 or self._entropy > max(progress.entropies[:-4]) + 0.03
        )
        if widening:
            return unknowns, None
        if progress.quiet >= QUIET_ROUNDS:
            return unknowns, Stop("converged", "the loss is down to the noise of the data.")
        if stuck:
            return unknowns, Stop(
                "converged",
                f"the loss stopped falling, at {min(recent):.2g} times its noise level.",
            )
        return unknowns, None


def _blurred(white: Tensor, ridge: Tensor, gap: Tensor) -> tuple[Tensor, Tensor]:
    """Raise the ridge until the gap is at most LARGEST_GAP.

    A discriminator that tells the samples apart by their finest detail gives no useful slope.
    """
    factors = 2.0 ** torch.arange(60, dtype=gap.dtype, device=gap.device)
    variances = 1 + (factors[:, None] - 1) * ridge
    too_sharp = int((((gap @ white).square() / variances).sum(dim=1) > LARGEST_GAP).sum())
    chosen = min(too_sharp, len(factors) - 1)
    return white * variances[chosen].rsqrt(), factors[chosen] * ridge / variances[chosen]
