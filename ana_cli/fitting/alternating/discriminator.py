"""The alternating method's discriminator: a small network on an outcome and its context."""

from functools import partial

import torch
from torch import Tensor

from ana_cli.fitting.losses import load_loss
from ana_cli.laws.networks import apply_network, initial_weights
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings
from ana_cli.solvers.optimizers import Memory, load_optimizer, remembering
from ana_cli.solvers.scaling import Scaling
from ana_cli.sources.source import Batch, Source
from ana_cli.summaries.bases import Projection
from ana_cli.summaries.conditioning import condition
from ana_cli.summaries.features import Features

CLIP = 0.01
PENALTIES = {"lipschitz": 0.5, "free": 0.02}  # on the squared gradient in the inputs


class Inputs(Features):
    """Raw outcomes and contexts, as in the paper."""

    def __call__(self, outcomes: Tensor, rows: Tensor | slice) -> Tensor:
        context = self.source.units.context
        return outcomes if context is None else torch.cat([outcomes, context[rows]], dim=1)


class ScaledInputs(Features):
    """Projected residuals and scaled contexts, fixed at the starting point."""

    def __init__(self, source: Source, steps: Tensor, start: Unknowns, noise: Noise) -> None:
        super().__init__(source, steps)
        self._conditioning = condition(source, start, noise)
        self._projection = Projection(
            self._conditioning.residuals(source.units.observed, slice(None))
        )
        context = source.units.context
        self._context = None if context is None else Scaling.of(context)(context)

    def __call__(self, outcomes: Tensor, rows: Tensor | slice) -> Tensor:
        y = self._projection(self._conditioning.residuals(outcomes, rows))
        return y if self._context is None else torch.cat([y, self._context[rows]], dim=1)


class Discriminator:
    def __init__(
        self,
        source: Source,
        start: Unknowns,
        steps: Tensor,
        settings: FitSettings,
        noise: Noise,
    ) -> None:
        self._loss, self._noise = load_loss(settings.loss), noise
        self._stabilise = settings.alternating.stabilise
        self._rate = settings.alternating.discriminator_learning_rate
        optimizer = load_optimizer(settings.optimizer)
        self._optimizer = load_optimizer("adam") if optimizer.LINE_SEARCH else optimizer
        self._inputs = (
            ScaledInputs(source, steps, start, noise.at("moments"))
            if self._stabilise
            else Inputs(source, steps)
        )
        self._observed = self._inputs.observed()

    def initial_weights(self) -> Tensor:
        return initial_weights(self._observed.shape[1], 1, self._noise.at("discriminator"))

    def train(
        self, weights: Tensor, memory: Memory, u: Tensor, batch: Batch, turns: int, caution: float
    ) -> tuple[Tensor, float]:
        """A step on each of `turns` equal parts of the batch. Returns the last loss too."""
        reals = self._observed[batch.rows].chunk(turns)
        fakes = self._inputs.simulated(u, batch).chunk(turns)
        if self._loss.DISCRIMINATOR == "none":
            return weights, float(self._loss.discriminator_loss(reals[0], fakes[0]))
        for real, fake in zip(reals, fakes, strict=True):
            objective = remembering(partial(self._objective, torch.cat([real, fake])))
            loss = objective(weights)[0]
            weights = self._optimizer.step(objective, weights, caution * self._rate, memory)
            if self._loss.DISCRIMINATOR == "lipschitz" and not self._stabilise:
                weights = weights.clamp(-CLIP, CLIP)
        return weights, loss

    def _objective(self, inputs: Tensor, weights: Tensor) -> tuple[float, Tensor]:
        with torch.enable_grad():
            weights = weights.detach().requires_grad_()
            outputs = apply_network(weights, inputs.requires_grad_(self._stabilise), 1)[:, 0]
            loss = total = self._loss.discriminator_loss(*outputs.chunk(2))
            if self._stabilise:
                (slopes,) = torch.autograd.grad(outputs.sum(), inputs, create_graph=True)
                total = loss + PENALTIES[self._loss.DISCRIMINATOR] * slopes.square().sum(1).mean()
            return float(loss.detach()), torch.autograd.grad(total, weights)[0]

    def generator_loss(self, weights: Tensor, u: Tensor, batch: Batch, noise: Noise) -> Tensor:
        real, fake = self._observed[batch.rows], self._inputs.simulated(u, batch)
        if self._loss.DISCRIMINATOR != "none":
            real, fake = (apply_network(weights, side, 1)[:, 0] for side in (real, fake))
        return self._loss.generator_loss(real, fake, noise.at("loss"))
