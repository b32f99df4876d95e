"""Aitken's relaxation of a fixed-point iteration, in the vector form of Irons and Tuck (1969)."""

from torch import Tensor

LEAST, MOST = 1 / 8, 2.0


def relaxation(before: float, last_move: Tensor, move: Tensor) -> float:
    """The share of `move` to take, given the share `before` that was taken of `last_move`.

    Under 1 where the iteration swings, and over 1 where it creeps.
    """
    change = move - last_move
    wanted = -before * float(last_move @ change / (change @ change))
    return min(max(wanted, LEAST), MOST) if wanted > 0 else 1.0
