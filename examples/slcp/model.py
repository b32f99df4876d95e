"""SLCP: four draws of a 2-D normal. Mean (t1, t2), spreads t3^2 and t4^2, correlation tanh t5."""

import torch


def simulate(w, theta):
    t1, t2, t3, t4, t5 = (theta[f"t{index}"][:, None] for index in range(1, 6))
    first, second = w[:, :4], w[:, 4:]
    x = t1 + t3**2 * first
    y = t2 + t4**2 * (t5.tanh() * first + second / t5.cosh())
    return torch.stack([x, y], dim=2).flatten(1)  # x1, y1, x2, y2, ...
