"""The paper's Algorithm 1: a network discriminator and the unknowns take turns, on fresh noise."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from ana_cli.fitting.alternating.discriminator import Discriminator
from ana_cli.fitting.losses import load_loss
from ana_cli.fitting.trainer import Outcome, Stop
from ana_cli.laws.networks import Network, initial_weights
from ana_cli.laws.state import Start, Unknowns, neighbour_entropy
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.solvers.optimizers import Memory, load_optimizer, remembering
from ana_cli.sources.response import RESPONSE, effect_scales
from ana_cli.sources.source import Batch, NotFinite, Source

WINDOW = 250  # iterations between looks at the average, which weighs the later ones most
SETTLED = 0.005  # of a unit in a window, twice running; a unit moves the outcomes by their spread
LONGEST_TRAVEL = 40.0  # in log-units; further is a runaway


@dataclass
class _State:
    x: Tensor  # the scalars' moves in their units, then the generator's weights
    average: Tensor
    critic: Tensor
    memory: Memory = field(default_factory=dict)
    critic_memory: Memory = field(default_factory=dict)
    landmarks: Tensor | None = None  # of the average, one window ago
    settled: int = 0

    def copy(self) -> "_State":
        return replace(self, memory=dict(self.memory), critic_memory=dict(self.critic_memory))


class Alternating:
    errors = None

    def __init__(self, source: Source, settings: FitSettings, start: Start, noise: Noise) -> None:
        self._source, self._noise, self._settings = source, noise, settings.alternating
        self.max_iterations = self._settings.max_iterations
        self._loss, self._optimizer = load_loss(settings.loss), load_optimizer(settings.optimizer)
        self._reward = settings.entropy / math.sqrt(source.units.size)
        count = len(source.problem.scalars)
        self._origin = Unknowns(start.centre[:count], self._generator(start, count))
        steps = RESPONSE * effect_scales(source, self._origin, noise.at("steps"))
        self._yardstick = torch.cat([steps[:count] / RESPONSE, start.width])
        self._scales = source.long_moves(self._origin.scalars, steps / RESPONSE)
        if self._settings.stabilise:
            self._scales = torch.minimum(self._scales, 3 * self._yardstick[:count])
        self._discriminator = Discriminator(source, self._origin, steps, settings, noise)
        law = self._origin.law
        x = torch.zeros_like(self._scales)
        x = torch.cat([x, law.weights]) if isinstance(law, Network) else x
        self._now = _State(x, x, self._discriminator.initial_weights())
        self._sound, self._caution = self._now.copy(), 1.0

    def _generator(self, start: Start, first: int) -> Network | None:
        if len(start.width) == 0:
            return None
        centre, width = start.centre[first:], 2 * start.width
        if not self._settings.stabilise or self._settings.absolute_output:
            centre, width = torch.zeros_like(centre), torch.ones_like(width)
        ends = [interval.ends for interval in self._source.intervals[first:]]
        within = centre.new_tensor(ends if self._settings.absolute_output else [])
        weights = initial_weights(Network.inputs, len(centre), self._noise.at("generator"))
        return Network(weights, centre, width, within)

    def _at(self, x: Tensor) -> Unknowns:
        count, law = len(self._scales), self._origin.law
        law = replace(law, weights=x[count:]) if law else None
        return Unknowns(self._origin.scalars + self._scales * x[:count], law)

    @property
    def unknowns(self) -> Unknowns:
        return self._at(self._now.average)

    def iterate(self, iteration: int) -> Outcome:
        now, settings, noise = self._now, self._settings, self._noise.at(iteration)
        turns = 1 if self._optimizer.LINE_SEARCH else settings.discriminator_steps
        batch, inputs = self._draw(turns, noise.at("critic"))
        now.critic, critic_loss = self._discriminator.train(
            now.critic, now.critic_memory, self._at(now.x).draw(inputs), batch, turns, self._caution
        )
        for turn in range(settings.generator_steps):
            loss = self._move(noise.at(turn))
        count = len(self._scales)
        if not math.isfinite(loss + critic_loss + float(now.x.sum())):
            raise NotFinite("The loss or its gradient is NaN or infinite.")
        travel = (now.x[:count] * self._scales).abs()
        lines = zip(travel.tolist(), self._source.intervals, strict=False)
        if any(far > LONGEST_TRAVEL and not one.is_line for far, one in lines):
            where = self._source.describe(self._at(now.x).scalars)
            raise NotFinite(f"The unknowns ran away, to {where}.")

        share = 4 / (iteration + 3) if settings.stabilise else 1.0
        now.average = now.average.lerp(now.x, share)
        stop = self._review() if settings.stabilise and iteration % WINDOW == 0 else None
        if iteration % WINDOW == 0:
            self._sound = now.copy()
        return Outcome(loss, critic_loss, stop)

    def _draw(self, batches: int, noise: Noise) -> tuple[Batch, Tensor]:
        total, size = self._source.units.size, self._settings.batch_size
        if size is None or size >= total:
            rows = torch.arange(total, device=noise.device).repeat(batches)
        else:
            rows = noise.tensor(noise.at("rows").rng().integers(total, size=batches * size))
        inputs = self._origin.inputs
        normal = noise.normal(len(rows), inputs + self._source.noise_dim)
        return Batch(normal[:, inputs:], rows), normal[:, :inputs]

    def _move(self, noise: Noise) -> float:
        """One step of the unknowns. Its noise stays frozen through a line search."""
        now, (batch, inputs) = self._now, self._draw(1, noise)

        @remembering
        def objective(x: Tensor) -> tuple[float, Tensor]:
            with torch.enable_grad():
                leaf = x.detach().requires_grad_()
                u = self._at(leaf).draw(inputs)
                try:
                    loss = self._discriminator.generator_loss(now.critic, u, batch, noise)
                except NotFinite:
                    if x is now.x:
                        raise
                    return math.inf, x
                if self._reward:
                    loss = loss - self._reward * self._entropy(u)
                return float(loss.detach()), torch.autograd.grad(loss, leaf)[0]

        loss = objective(now.x)[0]
        rate = self._caution * self._settings.learning_rate
        if self._optimizer.LINE_SEARCH:  # its steps are longer, and the discriminator's fewer
            rate /= 10
        now.x = self._optimizer.step(objective, now.x, rate, now.memory)
        return loss

    def _entropy(self, u: Tensor) -> Tensor:
        values = list(self._source.values(u[:512]).values())[len(self._scales) :]
        return neighbour_entropy(torch.stack(values, dim=1))

    def _review(self) -> Stop | None:
        now, unknowns = self._now, self.unknowns
        u = unknowns.draw(self._noise.at("landmarks").even_normal(256, unknowns.inputs))
        landmarks = u.sort(dim=0).values / self._yardstick
        if now.landmarks is not None:
            still = (landmarks - now.landmarks).abs().mean(dim=0).max() < SETTLED * self._caution
            now.settled = now.settled + 1 if still else 0
        now.landmarks = landmarks
        if now.settled < 2:
            return None
        return Stop("converged", f"the averaged estimates held still for {2 * WINDOW} iterations.")

    def retreat(self) -> None:
        self._now, self._caution = self._sound.copy(), self._caution / 4

    def state(self) -> dict[str, Any]:
        now, sound = vars(self._now.copy()), vars(self._sound.copy())
        return {"now": now, "sound": sound, "caution": self._caution, "scales": self._scales}

    def restore(self, state: dict[str, Any]) -> None:
        self._now, self._sound = _State(**state["now"]), _State(**state["sound"])
        self._caution, self._scales = state["caution"], state["scales"]
