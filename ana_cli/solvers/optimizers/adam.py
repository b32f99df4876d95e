"""Adam (Kingma and Ba, 2015), with the short momentum that games need."""

import torch
from torch import Tensor

from ana_cli.solvers.optimizers import Memory, Objective

LINE_SEARCH = False
MOMENTUM, DECAY, EPSILON = 0.5, 0.999, 1e-12


def step(objective: Objective, x: Tensor, rate: float, memory: Memory) -> Tensor:
    _, gradient = objective(x)
    if not memory:
        memory.update(mean=torch.zeros_like(x), square=torch.zeros_like(x), count=x.new_zeros(()))
    memory["count"] = count = memory["count"] + 1
    memory["mean"] = memory["mean"].lerp(gradient, 1 - MOMENTUM)
    memory["square"] = memory["square"].lerp(gradient.square(), 1 - DECAY)
    size = (memory["square"] / (1 - DECAY**count)).sqrt() + EPSILON
    return x - rate / (1 - MOMENTUM**count) * memory["mean"] / size
