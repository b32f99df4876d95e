"""SLCP (simple likelihood, complex posterior), with parameters uniform on [-3, 3]^5."""

import numpy as np

SIZE = 10_000


def draw_parameters(size: int, seed: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng([seed, 0])
    return {f"t{index}": rng.uniform(-3, 3, size) for index in range(1, 6)}


def observe(size: int, seed: int) -> dict[str, np.ndarray]:
    t1, t2, t3, t4, t5 = draw_parameters(size, seed).values()
    rng, correlation = np.random.default_rng([seed, 1]), np.tanh(t5)
    columns = {}
    for index in range(1, 5):
        first = rng.standard_normal(size)
        second = rng.normal(correlation * first, np.sqrt(1 - correlation**2))
        columns |= {f"x{index}": t1 + t3**2 * first, f"y{index}": t2 + t4**2 * second}
    return columns
