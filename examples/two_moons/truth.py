"""Two moons, with parameters uniform on [-1, 1]^2."""

import numpy as np

SIZE = 10_000


def draw_parameters(size: int, seed: int) -> dict[str, np.ndarray]:
    t1, t2 = np.random.default_rng([seed, 0]).uniform(-1, 1, (2, size))
    return {"t1": t1, "t2": t2}


def observe(size: int, seed: int) -> dict[str, np.ndarray]:
    t1, t2 = draw_parameters(size, seed).values()
    rng = np.random.default_rng([seed, 1])
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2, size), rng.normal(0.1, 0.01, size)
    return {
        "x": radius * np.cos(angle) + 0.25 - np.abs(t1 + t2) / np.sqrt(2),
        "y": radius * np.sin(angle) + (t2 - t1) / np.sqrt(2),
    }
