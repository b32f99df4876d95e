"""The hand of an arm that slides along a rail by t1 and has three joints, t2 to t4."""

import math

import torch


def simulate(w, theta):
    lengths = w.new_tensor([0.5, 0.5, 1.0])
    joints = torch.stack([theta["t2"], theta["t3"], theta["t4"]], dim=1) + math.radians(0.01) * w
    directions = joints.cumsum(dim=1)
    along, across = theta["t1"] + directions.sin() @ lengths, directions.cos() @ lengths
    return torch.stack([along, across], dim=1)
