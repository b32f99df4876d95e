"""Algorithm 1 to the letter: raw inputs, clipped weights, constant rates, and no early stop."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ana_cli.fitting.alternating.unknowns import NOT_FINITE, check_travel, papers_generator, reward
from ana_cli.fitting.losses import load_loss
from ana_cli.fitting.trainer import Outcome
from ana_cli.laws.networks import HIDDEN, apply_network, initial_weights
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.solvers.optimizers import Memory, lbfgs, load_optimizer, remembering
from ana_cli.sources.response import RESPONSE, effect_scales
from ana_cli.sources.source import Batch, NotFinite, Source
from ana_cli.summaries.features import Features

CLIP = 0.01  # Arjovsky and others' (2017)
SOUND = 250  # iterations between the states to which it may retreat


class Inputs(Features):
    """Raw outcomes and contexts."""

    def __call__(self, outcomes: Tensor, rows: Tensor | slice) -> Tensor:
        context = self.source.units.context
        return outcomes if context is None else torch.cat([outcomes, context[rows]], dim=1)


@dataclass
class _State:
    x: Tensor  # the scalars' moves in their units, then the generator's weights
    critic: Tensor
    memory: Memory = field(default_factory=dict)
    critic_memory: Memory = field(default_factory=dict)

    def copy(self) -> "_State":
        return replace(self, memory=dict(self.memory), critic_memory=dict(self.critic_memory))


class Literal:
    errors = None

    def __init__(self, source: Source, settings: FitSettings, start: Start, noise: Noise) -> None:
        self._source, self._noise, self._settings = source, noise, settings
        self.max_iterations = settings.alternating.max_iterations
        self._loss, self._optimizer = load_loss(settings.loss), load_optimizer(settings.optimizer)
        self._law = papers_generator(source, settings, noise) if len(start.width) else None
        self._origin = Unknowns(start.centre[: len(source.problem.scalars)], self._law)
        scales = effect_scales(source, self._origin, noise.at("steps"))
        self._scales = source.long_moves(self._origin.scalars, scales)
        self._inputs = Inputs(source, RESPONSE * scales)
        self._observed = self._inputs.observed()
        x = torch.cat([0 * self._scales, *([self._law.weights] if self._law else [])])
        sizes = self._observed.shape[1], *HIDDEN, 1
        self._now = _State(x, initial_weights(sizes, noise.at("discriminator")))
        self._sound, self._caution = self._now.copy(), 1.0

    def _at(self, x: Tensor) -> Unknowns:
        count, law = len(self._scales), self._law
        scalars = self._origin.scalars + self._scales * x[:count]
        return Unknowns(scalars, law.trained_to(x[count:]) if law else None)

    @property
    def unknowns(self) -> Unknowns:
        return self._at(self._now.x)

    def iterate(self, iteration: int) -> Outcome:
        noise = self._noise.at(iteration)
        critic_loss = self._train_critic(noise.at("critic"))
        for turn in range(self._settings.alternating.generator_steps):
            loss = self._move(noise.at(turn))
        if not math.isfinite(loss + critic_loss + float(self._now.x.sum())):
            raise NotFinite(NOT_FINITE)
        check_travel(self._source, self._origin.scalars, self.unknowns.scalars)
        if iteration % SOUND == 0:
            self._sound = self._now.copy()
        return Outcome(loss, critic_loss)

    def _draw(self, batches: int, noise: Noise) -> tuple[Batch, Tensor]:
        total, size = self._source.units.size, self._settings.alternating.batch_size
        if size is None or size >= total:
            rows = torch.arange(total, device=noise.device).repeat(batches)
        else:
            rows = noise.tensor(noise.at("rows").rng().integers(total, size=batches * size))
        inputs = self._origin.inputs
        normal = noise.normal(len(rows), inputs + self._source.noise_dim)
        return Batch(normal[:, inputs:], rows), normal[:, :inputs]

    def _train_critic(self, noise: Noise) -> float:
        """Returns its last loss."""
        now, settings, optimizer = self._now, self._settings.alternating, self._optimizer
        turns, rate = settings.discriminator_steps, settings.discriminator_learning_rate
        if optimizer.LINE_SEARCH:
            turns, optimizer = 1, load_optimizer("adam")
        batch, inputs = self._draw(turns, noise)
        reals = self._observed[batch.rows].chunk(turns)
        fakes = self._inputs.simulated(self.unknowns.draw(inputs), batch).chunk(turns)
        if self._loss.DISCRIMINATOR == "none":
            return float(self._loss.discriminator_loss(reals[0], fakes[0]))
        for sides in zip(reals, fakes, strict=True):
            objective = remembering(partial(self._critics_objective, torch.cat(sides)))
            loss = objective(now.critic)[0]
            weights = optimizer.step(objective, now.critic, self._caution * rate, now.critic_memory)
            is_clipped = self._loss.DISCRIMINATOR == "lipschitz"
            now.critic = weights.clamp(-CLIP, CLIP) if is_clipped else weights
        return loss

    def _critics_objective(self, inputs: Tensor, weights: Tensor) -> tuple[float, Tensor]:
        with torch.enable_grad():
            weights = weights.detach().requires_grad_()
            loss = self._loss.discriminator_loss(*apply_network(weights, inputs)[:, 0].chunk(2))
            return float(loss.detach()), torch.autograd.grad(loss, weights)[0]

    def _move(self, noise: Noise) -> float:
        """One step of the unknowns. Its noise stays frozen through a line search."""
        now, (batch, inputs) = self._now, self._draw(1, noise)

        @remembering
        def objective(x: Tensor) -> tuple[float, Tensor]:
            with torch.enable_grad():
                leaf = x.detach().requires_grad_()
                u = self._at(leaf).draw(inputs)
                try:
                    real, fake = self._observed[batch.rows], self._inputs.simulated(u, batch)
                except NotFinite:
                    if x is now.x:
                        raise
                    return math.inf, x
                if self._loss.DISCRIMINATOR != "none":
                    real, fake = (apply_network(now.critic, side)[:, 0] for side in (real, fake))
                loss = self._loss.generator_loss(real, fake, noise.at("loss"))
                loss = loss - reward(self._source, self._settings, u)
                return float(loss.detach()), torch.autograd.grad(loss, leaf)[0]

        loss = objective(now.x)[0]
        rate = self._caution * self._settings.alternating.learning_rate
        rate /= lbfgs.LONGEST_STEP if self._optimizer.LINE_SEARCH else 1
        now.x = self._optimizer.step(objective, now.x, rate, now.memory)
        return loss

    def retreat(self) -> None:
        self._now, self._caution = self._sound.copy(), self._caution / 4

    def state(self) -> dict[str, Any]:
        now, sound = vars(self._now.copy()), vars(self._sound.copy())
        return {"now": now, "sound": sound, "caution": self._caution, "scales": self._scales}

    def restore(self, state: dict[str, Any]) -> None:
        self._now, self._sound = (
            _State(**{key: state[name][key] for key in vars(self._now)})
            for name in ("now", "sound")
        )
        self._caution, self._scales = state["caution"], state["scales"]
