"""Two moons: a noisy half circle, moved by the parameters. The sign of t1 + t2 leaves no trace."""

import math

import torch

from ana_cli import draws


def simulate(w, theta):
    angle = draws.uniform(w[:, 0], -math.pi / 2, math.pi / 2)
    radius = 0.1 + 0.01 * w[:, 1]
    x = radius * angle.cos() + 0.25 - (theta["t1"] + theta["t2"]).abs() / math.sqrt(2)
    y = radius * angle.sin() + (theta["t2"] - theta["t1"]) / math.sqrt(2)
    return torch.stack([x, y], dim=1)
