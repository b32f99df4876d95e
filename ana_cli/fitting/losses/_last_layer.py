"""Solve the discriminator's last layer, where no formula does."""

from collections.abc import Callable

import torch
from torch import Tensor

from ana_cli.fitting.losses import Target, Value
from ana_cli.solvers.optimizers import Memory, lbfgs, remembering

EXTRA_RIDGE = 0.1  # keeps the layer finite, and its gradient alive, when the samples are separable
MOST_STEPS = 40
TOLERANCE = 1e-3  # of the gradient, relative to the layer

# From the outputs on observations, those on simulations, and the simulations' weights. It is
# concave, and for small outputs f it is 2 (mean f(observed) - mean f(simulated)) - variance(f).
Payoff = Callable[[Tensor, Tensor, Tensor], Tensor]


def best_response(target: Target, payoff: Payoff) -> Value:
    """The payoff of the best linear layer. By the envelope theorem, its gradient holds it fixed."""
    penalty = target.ridge + EXTRA_RIDGE
    mean = target.features.mean(dim=0)
    layer = penalty.new_zeros(len(penalty) + 1)  # each solve starts from the last

    def net_payoff(layer: Tensor, simulated: Tensor, weights: Tensor) -> Tensor:
        slopes = target.whitening @ layer[1:]
        bias = layer[0] - mean @ slopes
        gain = payoff(target.features @ slopes + bias, simulated @ slopes + bias, weights)
        return gain - penalty @ layer[1:].square()

    def value(simulated: Tensor, weights: Tensor) -> Tensor:
        nonlocal layer

        @remembering
        def cost(trial: Tensor) -> tuple[float, Tensor]:
            with torch.enable_grad():
                trial = trial.detach().requires_grad_()
                loss = -net_payoff(trial, simulated.detach(), weights.detach()) / 2
                return float(loss.detach()), torch.autograd.grad(loss, trial)[0]

        if not cost(layer)[0] <= 0:
            layer = torch.zeros_like(layer)
        memory: Memory = {}
        for _ in range(MOST_STEPS):
            before, layer = layer, lbfgs.step(cost, layer, 1.0, memory)
            if layer is before or cost(layer)[1].norm() <= TOLERANCE * layer.norm():
                break
        return (1 + EXTRA_RIDGE) * net_payoff(layer, simulated, weights)

    return value
