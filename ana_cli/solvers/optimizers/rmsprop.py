"""RMSProp (Tieleman and Hinton, 2012): the gradient over its recent root mean square."""

from torch import Tensor

from ana_cli.solvers.optimizers import Memory, Objective

LINE_SEARCH = False
DECAY, EPSILON = 0.9, 1e-12


def step(objective: Objective, x: Tensor, rate: float, memory: Memory) -> Tensor:
    _, gradient = objective(x)
    square = gradient.square()
    memory["square"] = memory.get("square", square).lerp(square, 1 - DECAY)
    return x.addcdiv(gradient, memory["square"].sqrt() + EPSILON, value=-rate)
