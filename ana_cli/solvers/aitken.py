"""Aitken's relaxation of a fixed-point iteration, in the vector form of Irons and Tuck (1969)."""

from torch import Tensor

LEAST, GROWTH = 1 / 8, 2.0


def relaxation(before: float, last_move: Tensor, move: Tensor) -> float:
    """The share of `move` to take, given the share `before` that was taken of `last_move`.

    Under 1 where the iteration swings, and over 1 where it creeps. While the moves do not shrink
    there is no fixed point in sight, and the share grows geometrically.
    """
    change, most = move - last_move, GROWTH * max(before, 1)
    wanted = -before * float(last_move @ change / (change @ change))
    return min(max(wanted, LEAST), most) if wanted > 0 else most
