"""Patients with correlated log-normal clearance and volume. The ODE is solved numerically."""

import numpy as np
from scipy.integrate import solve_ivp

SIZE = 2000
HOURS = [0.5, 1, 2, 4, 8, 12]
DOSE, ABSORPTION, ERROR = 100.0, 1.5, 0.05


def draw_parameters(size: int, seed: int) -> dict[str, np.ndarray]:
    """Medians of 5 L/h and 30 L; their logs have spreads 0.3 and 0.2, and correlation 0.6."""
    first, second = np.random.default_rng([seed, 0]).standard_normal((2, size))
    return {
        "clearance": 5 * np.exp(0.3 * first),
        "volume": 30 * np.exp(0.2 * (0.6 * first + 0.8 * second)),
    }


def observe(size: int, seed: int) -> dict[str, np.ndarray]:
    clearance, volume = draw_parameters(size, seed).values()

    def slope(hour: float, concentration: np.ndarray) -> np.ndarray:
        absorbed = DOSE * ABSORPTION * np.exp(-ABSORPTION * hour)
        return (absorbed - clearance * concentration) / volume

    exact = solve_ivp(slope, (0, HOURS[-1]), np.zeros(size), t_eval=HOURS, rtol=1e-8, atol=1e-10).y
    measured = exact * np.random.default_rng([seed, 1]).lognormal(0, ERROR, exact.shape)
    return {f"after {hour} h": column for hour, column in zip(HOURS, measured.T, strict=True)}
