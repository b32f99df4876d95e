"""One round of the solved method: a frozen game, and a bounded move in it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.fitting.generators import Unknowns
from ana_cli.fitting.optimizers import Memory, Objective, Optimizer, remembering
from ana_cli.fitting.simulator import NotFinite

LINE_SEARCHES = 2
GRADIENT_STEPS = 16


@dataclass(frozen=True)
class Game:
    """The value of the game as a function of a move x, in which a length of 1 is a long way."""

    value: Callable[[Tensor], Tensor]
    moved: Callable[[Tensor], Unknowns]
    slopes: Tensor  # (r, len(x)): of the whitened gap, so the value curves as 2 slopes' slopes
    least_damping: float
    enough: float  # the share of the promised fall at which the round ends


@dataclass(frozen=True)
class Move:
    x: Tensor
    before: float
    after: float
    wanted: float  # the change in the whitened gap that the linear model asked for
    agreement: float  # the fall in value, over what the linear model promised
    held_back: bool  # by the radius


def play(game: Game, optimizer: Optimizer, radius: float) -> Move:
    """Minimise value + damping |x|^2, with the damping that keeps x within about `radius`.

    The optimizer works in coordinates that make this a round bowl, so one rate suits all.
    """

    def differentiate(x: Tensor) -> tuple[float, Tensor]:
        with torch.enable_grad():
            leaf = x.detach().requires_grad_()
            value = game.value(leaf)
            (gradient,) = torch.autograd.grad(value, leaf)
        if not (value.isfinite() and gradient.isfinite().all()):
            raise NotFinite("The loss or its gradient is NaN or infinite.")
        return float(value.detach()), gradient / 2

    origin = game.slopes.new_zeros(game.slopes.shape[1])
    before, pull = differentiate(origin)
    _, sizes, axes = torch.linalg.svd(game.slopes, full_matrices=False)
    damping = _damping(sizes, axes @ pull, pull, radius, game.least_damping)

    def stretch(v: Tensor) -> Tensor:
        along = axes @ v
        inside = (along * (sizes.square() + damping).rsqrt()) @ axes
        return inside if len(sizes) == len(v) else inside + (v - along @ axes) / math.sqrt(damping)

    @remembering
    def objective(v: Tensor) -> tuple[float, Tensor]:
        if v is origin:
            return before / 2, stretch(pull)
        x = stretch(v)
        try:
            value, gradient = differentiate(x)
        except NotFinite:
            return math.inf, origin
        return (value + damping * float(x @ x)) / 2, stretch(gradient + damping * x)

    distance = float(stretch(pull).norm())
    v, lowest = _descend(objective, optimizer, origin, distance, game.enough)
    x = stretch(v)
    return Move(
        x,
        before,
        after=2 * lowest - damping * float(x @ x),
        wanted=float((game.slopes @ stretch(stretch(pull))).norm()),
        agreement=(before - 2 * lowest) / max(distance**2, 1e-300),
        held_back=damping > game.least_damping,
    )


def _damping(sizes: Tensor, along: Tensor, pull: Tensor, radius: float, least: float) -> float:
    """The least damping whose Gauss-Newton step is no longer than `radius`."""
    outside = max(float(pull @ pull - along @ along), 0.0) if len(along) < len(pull) else 0.0
    candidates = least * 1.2 ** torch.arange(400, dtype=pull.dtype, device=pull.device)
    inside = (along / (sizes.square() + candidates[:, None])).square().sum(dim=1)
    too_long = int((inside + outside / candidates.square() > radius**2).sum())
    return least * 1.2**too_long


def _descend(
    objective: Objective, optimizer: Optimizer, v: Tensor, distance: float, enough: float
) -> tuple[Tensor, float]:
    """The lowest point that the optimizer visits, for a minimum about `distance` away."""
    memory: Memory = {}
    rate = 0.3 * distance / math.sqrt(len(v))
    best, lowest = v, objective(v)[0]
    goal = lowest - enough * distance**2 / 2
    for _ in range(LINE_SEARCHES if optimizer.LINE_SEARCH else GRADIENT_STEPS):
        previous, v = v, optimizer.step(objective, v, rate, memory)
        if v is previous:
            break
        value, gradient = objective(v)
        if value < lowest:
            best, lowest = v, value
            if value < goal or gradient.norm() < 0.2 * distance:
                break
        else:
            v, rate = (v if math.isfinite(value) else best), rate / 2
    return best, lowest
