"""Returns with whole jumps, and the MLE of their exact Poisson mixture of normals."""

import numpy as np
from scipy.optimize import approx_fprime, minimize
from scipy.special import gammaln, logsumexp

SIZE = 5000
TRUTH = {"drift": 0.0005, "sigma": 0.01, "intensity": 0.1, "jump_mean": -0.02, "jump_std": 0.03}


def observe(size: int, seed: int) -> dict[str, np.ndarray]:
    drift, sigma, intensity, jump_mean, jump_std = TRUTH.values()
    rng = np.random.default_rng([seed, 1])
    count = rng.poisson(intensity, size)
    jumps = rng.normal(count * jump_mean, np.sqrt(count) * jump_std)
    return {"return": rng.normal(drift, sigma, size) + jumps}


def maximum_likelihood(columns: dict[str, np.ndarray]) -> dict[str, tuple[float, float]]:
    """Each parameter's estimate and standard error, at the peak nearest the truth."""
    returns, count = columns["return"], np.arange(12)[:, None]
    unit = np.array([0.01, 0.01, 0.1, 0.03, 0.03])

    def cost(point: np.ndarray) -> float:
        drift, sigma, intensity, jump_mean, jump_std = point * unit
        variance = sigma**2 + count * jump_std**2
        chance = count * np.log(intensity) - intensity - gammaln(count + 1)
        squares = (returns - drift - count * jump_mean) ** 2 / variance
        return -logsumexp(chance - (squares + np.log(2 * np.pi * variance)) / 2, axis=0).sum()

    free, positive = (None, None), (1e-3, None)
    best = minimize(
        cost,
        np.array(list(TRUTH.values())) / unit,
        method="L-BFGS-B",
        bounds=[free, positive, positive, free, positive],
        options={"ftol": 1e-13, "eps": 1e-7},
    ).x
    hessian = approx_fprime(best, lambda point: approx_fprime(point, cost, 1e-4), 1e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(hessian)))
    return dict(zip(TRUTH, zip(best * unit, errors * unit, strict=True), strict=True))
