"""The paper's Algorithm 1, made to converge: two networks take gradient steps on fresh noise.

Each step follows the gradient of log(value + FLOOR), so it keeps its size as the value falls.
Scalars step along the discriminator's natural axes (Amari, 1998). The rates go down a cosine
(Loshchilov and Hutter, 2017), but only while a fixed distance from the data stalls. The answer is a
running average of the iterates.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.fitting.alternating.discriminator import OBSERVED, Discriminator, Play, ScaledInputs
from ana_cli.fitting.alternating.unknowns import NOT_FINITE, check_travel, papers_generator, reward
from ana_cli.fitting.losses import load_loss, sliced
from ana_cli.fitting.trainer import Outcome, Stop
from ana_cli.laws.networks import MixedNetwork
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.solvers.optimizers import Memory, lbfgs, load_optimizer, remembering
from ana_cli.solvers.scaling import SAMPLE, thinned
from ana_cli.sources.response import PROBES, RESPONSE, effect_scales, shifted
from ana_cli.sources.source import Batch, NotFinite, Source

FLOOR = 0.05  # about the value that the noise of a batch leaves
WINDOW = 100  # iterations between looks at the distance, and the memory of the average
PROGRESS = 0.9  # of the least distance so far
STALLS = 12  # windows without progress, over which the rates fall to nothing
AXES_EVERY = 25  # iterations
SCALAR_UNIT = 4.0  # natural units: a scalar moves alone, where a law moves by all its weights
SMOOTH = 1 / 15  # of the discriminator's rate, for scalars alone: sharp units only add noise
FLATTEST = 3.0  # long moves, at most, in a natural unit


@dataclass
class _State:
    x: Tensor  # the scalars, then the generator's weights
    average: Tensor
    critic: Tensor
    axes: Tensor  # as columns: what a step of 1 moves the scalars by
    memory: Memory = field(default_factory=dict)
    critic_memory: Memory = field(default_factory=dict)
    least: float = math.inf  # distance
    stalls: int = 0

    def copy(self) -> "_State":
        return replace(self, memory=dict(self.memory), critic_memory=dict(self.critic_memory))


class Alternating:
    errors = None

    def __init__(self, source: Source, settings: FitSettings, start: Start, noise: Noise) -> None:
        self._source, self._noise, self._settings = source, noise, settings
        self.max_iterations = settings.alternating.max_iterations
        self._optimizer = optimizer = load_optimizer(settings.optimizer)
        self._critics_optimizer = load_optimizer("adam") if optimizer.LINE_SEARCH else optimizer
        self._count = count = len(source.problem.scalars)
        self._law, self._origin = self._generator(start), start.centre[:count]
        scales = effect_scales(source, start.unknowns, noise.at("steps"))
        self._scales, self._long = scales[:count], source.long_moves(self._origin, scales)
        inputs = ScaledInputs(source, RESPONSE * scales, start.unknowns, noise.at("moments"))
        self._discriminator = Discriminator(inputs, load_loss(settings.loss))
        self._by_context = source.units.spread_rows(source.units.size)
        x = torch.cat([self._origin, *([self._law.trained] if self._law else [])])
        critic = self._discriminator.initial_weights(noise.at("discriminator"))
        self._now = _State(x, x, critic, self._scales.diag())
        self._sound, self._caution = self._now.copy(), 1.0

    def _generator(self, start: Start) -> Any:
        if start.network or len(start.width) == 0:
            return start.network
        if self._settings.alternating.absolute_output:
            return papers_generator(self._source, self._settings, self._noise)
        noise = self._noise.at("generator")
        return MixedNetwork.initial(start.centre[self._count :], start.width, noise)

    def _at(self, x: Tensor) -> Unknowns:
        return Unknowns(x[: self._count], self._law and self._law.trained_to(x[self._count :]))

    @property
    def unknowns(self) -> Unknowns:
        return self._at(self._now.average)

    def iterate(self, iteration: int) -> Outcome:
        now, settings, noise = self._now, self._settings.alternating, self._noise.at(iteration)
        if self._count and iteration % AXES_EVERY == 1:
            check_travel(self._source, self._origin, now.x[: self._count])
            now.axes = self._natural_axes(noise.at("axes"))
        # The discriminator's last steps share their batches with the generator's first.
        for turn in range(1 - settings.discriminator_steps, settings.generator_steps):
            losses = self._turn(noise.at("turn", turn + settings.discriminator_steps), turn)
        *plotted, total = torch.cat([losses, (now.x.sum() + now.critic.sum())[None]]).tolist()
        if not math.isfinite(sum(plotted) + total):
            raise NotFinite(NOT_FINITE)
        now.average = now.average.lerp(now.x, max(1 / WINDOW, 2 / (iteration + 1)))
        return Outcome(plotted[0], plotted[1], self._review() if iteration % WINDOW == 0 else None)

    def _draw(self, noise: Noise) -> tuple[Batch, Tensor, Tensor]:
        """Frozen noise, the generator's inputs, and the observed side."""
        units, inputs = self._source.units, self.unknowns.inputs
        size = self._settings.alternating.batch_size or units.size
        shown = self._by_context
        if units.size > (most := max(size, OBSERVED)):
            chosen = noise.at("rows").rng().choice(units.size, most, replace=False)
            shown = shown[noise.tensor(np.sort(chosen))]
        # One more even column picks the rows, so that every context meets every noise.
        normal = noise.even_normal(size, inputs + self._source.noise_dim + 1)
        places = (torch.special.ndtr(normal[:, -1]) * len(shown)).long().clamp(max=len(shown) - 1)
        batch = Batch(normal[:, inputs:-1], shown[places])
        if not self._discriminator.has_network:  # its cost grows faster than its rows
            shown = batch.rows
        return batch, normal[:, :inputs], self._discriminator.observed[shown]

    def _turn(self, noise: Noise, turn: int) -> Tensor:
        """The discriminator steps up to turn 0, and the unknowns from there. Returns the losses."""
        now, settings, count = self._now, self._settings.alternating, self._count
        (batch, normal, real), held = self._draw(noise), self._at(now.x).law
        critic = now.critic.detach().requires_grad_()
        plays: list[Play] = []
        ascents: list[Tensor] = []

        def moved(step: Tensor) -> Tensor:
            return now.x + torch.cat([now.axes @ step[:count], step[count:]])

        @remembering
        def objective(step: Tensor) -> tuple[float, Tensor]:
            with torch.enable_grad():
                leaf = step.detach().requires_grad_()
                try:
                    u, shares = self._weighted(moved(leaf), normal, held)
                    fake = self._discriminator.inputs.simulated(u, batch)
                except NotFinite:
                    if not plays:
                        raise
                    return math.inf, step
                plays.append(play := self._discriminator.play(critic, real, fake, shares, noise))
                cost = play.value - reward(self._source, self._settings, u)
                cost = cost / (plays[0].size + FLOOR)
                descent, ascent = torch.autograd.grad(cost, [leaf, critic], materialize_grads=True)
                ascents.append(ascent)
                return float(cost.detach()) if self._optimizer.LINE_SEARCH else 0.0, descent

        still = torch.zeros_like(now.x)
        pace = self._caution * (1 + math.cos(math.pi * now.stalls / STALLS)) / 2
        objective(still)
        if turn >= 0:
            rate = pace * settings.learning_rate
            rate /= lbfgs.LONGEST_STEP / 2 if self._optimizer.LINE_SEARCH else 1
            now.x = moved(self._optimizer.step(objective, still, rate, now.memory))
        if turn <= 0:
            rate, step = pace * settings.discriminator_learning_rate, self._critics_optimizer.step
            rate *= 1 if self._law else SMOOTH
            now.critic = step(lambda _: (0.0, -ascents[0]), now.critic, rate, now.critic_memory)
        return plays[0].losses

    def _weighted(self, x: Tensor, normal: Tensor, held: Any) -> tuple[Tensor, Tensor]:
        u = x[: self._count].expand(len(normal), -1)
        if self._law is None:
            return u, x.new_full((len(u),), 1 / len(u))
        draws, shares = self._law.trained_to(x[self._count :]).weighted(normal, held)
        return torch.cat([u, draws], dim=1), shares

    def _natural_axes(self, noise: Noise) -> Tensor:
        """The inverse root of the information, which is the one that turns smoothly."""
        now, discriminator, scales = self._now, self._discriminator, self._scales
        batch, normal = self._source.batch(PROBES, noise, self.unknowns.inputs)
        u = self._at(now.x).draw(normal)

        def mean(at: Tensor) -> Tensor:
            inputs = discriminator.inputs.simulated(at, batch)
            return discriminator.hidden(now.critic, inputs).mean(dim=0)

        steps = RESPONSE * (now.axes.norm(dim=1) / SCALAR_UNIT).minimum(scales)
        changes = [
            mean(shifted(u, j, one)) - mean(shifted(u, j, -one)) for j, one in enumerate(steps)
        ]
        slopes = torch.stack(changes, dim=1) / (2 * steps) * scales
        fake = discriminator.inputs.simulated(u, batch)
        least = (scales / self._long / FLATTEST).square().diag()
        sizes, turns = torch.linalg.eigh(
            discriminator.information(now.critic, fake, slopes) + least
        )
        return SCALAR_UNIT * scales[:, None] * (turns * sizes.rsqrt()) @ turns.T

    def _review(self) -> Stop | None:
        now, unknowns, noise = self._now, self.unknowns, self._noise.at("distance")
        batch, normal = self._source.batch(SAMPLE, noise, unknowns.inputs)
        fake = self._discriminator.inputs.simulated(unknowns.draw(normal), batch)
        real = thinned(self._discriminator.observed, 2 * SAMPLE).to(fake)
        distance = float(sliced.generator_loss(real, fake, noise))
        now.stalls += not distance < PROGRESS * now.least
        now.least, self._sound = min(distance, now.least), now.copy()
        if now.stalls < STALLS:
            return None
        return Stop("converged", "ever smaller steps brought the model no nearer to the data.")

    def retreat(self) -> None:
        self._now, self._caution = self._sound.copy(), self._caution / 4

    def state(self) -> dict[str, Any]:
        now, sound = vars(self._now.copy()), vars(self._sound.copy())
        return {"now": now, "sound": sound, "caution": self._caution}

    def restore(self, state: dict[str, Any]) -> None:
        self._now, self._sound = _State(**state["now"]), _State(**state["sound"])
        self._caution = state["caution"]
