"""A network whose last layer is solved at each step: the Fisher GAN (Mroueh and Sercu, 2017).

For hidden units h with pooled covariance C, the layer is (C + ridge)^-1 (mean h(observed) - mean
h(simulated)). That is the optimum of `wgan`, and Newton's step from zero for the other losses. So
the discriminator never lags behind the generator, which is what makes the two circle each other.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import silu

from ana_cli.fitting.losses import Loss
from ana_cli.laws.networks import apply_network, initial_weights
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import Scaling, covariance_of, thinned, whitening
from ana_cli.sources.source import Source
from ana_cli.summaries.bases import Projection
from ana_cli.summaries.conditioning import condition
from ana_cli.summaries.features import Features

HIDDEN = (32, 32, 32)
GAIN, BIAS = 2.0, 0.25  # at the start, so that the units bend within the data
RIDGE = 0.01  # of the units' mean variance
OBSERVED = 4096  # rows in a step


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


@dataclass(frozen=True)
class Play:
    """One batch, under the best last layer."""

    value: Tensor  # which the hidden layers raise, and the unknowns lower
    size: Tensor  # about the same, but never negative, and without a gradient
    losses: Tensor  # of the generator and of the discriminator, as the paper plots them


class Discriminator:
    """Its weights are in single precision, which halves the time of a step."""

    def __init__(self, inputs: ScaledInputs, loss: Loss) -> None:
        self.inputs, self._loss, self.observed = inputs, loss, inputs.observed().float()
        self.has_network = loss.DISCRIMINATOR != "none"  # or else a distance between the inputs

    def initial_weights(self, noise: Noise) -> Tensor:
        return GAIN * initial_weights((self.observed.shape[1], *HIDDEN), noise, BIAS).float()

    def hidden(self, weights: Tensor, inputs: Tensor) -> Tensor:
        return silu(apply_network(weights.to(inputs), inputs, HIDDEN, silu))

    def play(
        self, weights: Tensor, real: Tensor, fake: Tensor, shares: Tensor, noise: Noise
    ) -> Play:
        """From the inputs of both sides. The `shares` of the simulations add up to 1."""
        loss: Any = self._loss
        if not self.has_network:
            value = loss.generator_loss(real.to(fake), fake, noise)
            return Play(value, value.detach().abs(), torch.stack([value, -value]).detach())
        count, shares = len(real), shares.float()
        hidden = self.hidden(weights, torch.cat([real, fake.float()]))
        pooled = torch.cat([shares.new_full((count,), 1 / count), shares]) / 2
        hidden = hidden - pooled @ hidden
        ridge = RIDGE * (pooled @ hidden.square()).mean() + torch.finfo(hidden.dtype).tiny
        with torch.no_grad():  # by the envelope theorem, the layer is held in every gradient
            covariance = hidden.T @ (hidden * pooled[:, None])
            gap = hidden[:count].mean(dim=0) - shares @ hidden[count:]
            layer = torch.linalg.solve_ex(covariance + ridge.expand(len(gap)).diag(), gap).result
        ours, theirs = (hidden @ layer).split([count, len(fake)])
        value = loss.payoff(ours, theirs, shares) - ridge * layer @ layer
        ours, theirs = (getattr(loss, "output", torch.clone)(x.detach()) for x in (ours, theirs))
        losses = loss.generator_loss(ours, theirs, noise), loss.discriminator_loss(ours, theirs)
        return Play(value, gap @ layer, torch.stack(losses))

    def information(self, weights: Tensor, fake: Tensor, slopes: Tensor) -> Tensor:
        """J' C^-1 J for one row, from the (units, unknowns) slopes J of the hidden units' means."""
        real = thinned(self.observed, len(fake)).to(fake)
        covariance = covariance_of(self.hidden(weights, torch.cat([real, fake])))
        white = slopes.T @ whitening(covariance, RIDGE * covariance.diagonal().mean())[0]
        return white @ white.T
