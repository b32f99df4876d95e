"""Optimizers. Each is a module with `step(objective, x, rate, memory) -> x`.

`rate` is the usual move of one coordinate. `memory` is a dict of tensors that the optimizer keeps
between steps, empty at first. They are written here because building one of `torch.optim` imports
the compiler stack, which takes longer than a fit.
"""

import importlib
from collections.abc import Callable
from typing import Protocol, cast

from torch import Tensor

# The value and the gradient at x. An infinite value marks a point to back away from.
Objective = Callable[[Tensor], tuple[float, Tensor]]
Memory = dict[str, Tensor]


class Optimizer(Protocol):
    LINE_SEARCH: bool  # it calls the objective several times a step, and never goes uphill

    def step(self, objective: Objective, x: Tensor, rate: float, memory: Memory) -> Tensor: ...


def load_optimizer(name: str) -> Optimizer:
    return cast(Optimizer, importlib.import_module(f"{__name__}.{name}"))


def remembering(objective: Objective) -> Objective:
    """The same objective, which does not work out its last point twice."""
    last: list[tuple[Tensor, tuple[float, Tensor]]] = []

    def remembered(x: Tensor) -> tuple[float, Tensor]:
        if not last or last[0][0] is not x:
            last[:] = [(x, objective(x))]
        return last[0][1]

    return remembered
