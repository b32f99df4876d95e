"""Inverse kinematics, with independent normal parameters."""

import numpy as np

SIZE = 10_000


def draw_parameters(size: int, seed: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng([seed, 0])
    spreads = {"t1": 0.25, "t2": 0.5, "t3": 0.5, "t4": 0.5}
    return {name: rng.normal(0, spread, size) for name, spread in spreads.items()}


def observe(size: int, seed: int) -> dict[str, np.ndarray]:
    t1, *joints = draw_parameters(size, seed).values()
    t2, t3, t4 = np.random.default_rng([seed, 1]).normal(joints, np.radians(0.01))
    return {
        "along": t1 + 0.5 * np.sin(t2) + 0.5 * np.sin(t2 + t3) + np.sin(t2 + t3 + t4),
        "across": 0.5 * np.cos(t2) + 0.5 * np.cos(t2 + t3) + np.cos(t2 + t3 + t4),
    }
