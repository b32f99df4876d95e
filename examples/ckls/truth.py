"""Weekly rates from Euler's scheme for CKLS, and the Gaussian MLE that is exact for them."""

import numpy as np
from scipy.optimize import minimize_scalar

SIZE = 5000
TRUTH = {"kappa": 0.5, "tau": 0.06, "sigma": 0.25, "gamma": 0.8}
DT = 1 / 52


def observe(size: int, seed: int) -> dict[str, np.ndarray]:
    kappa, tau, sigma, gamma = TRUTH.values()
    rates = [tau]
    for shock in np.random.default_rng([seed, 1]).normal(0, np.sqrt(DT), size - 1):
        rate = rates[-1]
        rates.append(rate + kappa * (tau - rate) * DT + sigma * rate**gamma * shock)
    return {"time": DT * np.arange(size), "rate": np.array(rates)}


def maximum_likelihood(columns: dict[str, np.ndarray]) -> dict[str, tuple[float, float]]:
    """Each parameter's estimate and standard error."""
    rate, change = columns["rate"][:-1], np.diff(columns["rate"])
    ones = np.ones_like(rate)

    def given(gamma: float) -> tuple[float, float, float]:
        """At a fixed exponent, the rest is weighted least squares."""
        weight = 1 / (rate**gamma * np.sqrt(DT))
        design = np.column_stack([ones, -rate]) * (DT * weight)[:, None]
        (inflow, kappa), squares, _, _ = np.linalg.lstsq(design, change * weight, rcond=None)
        return kappa, inflow / kappa, np.sqrt(squares[0] / len(rate))

    def cost(gamma: float) -> float:
        return np.log(given(gamma)[2]) + gamma * np.log(rate).mean()

    gamma = minimize_scalar(cost, bounds=(0, 2), options={"xatol": 1e-8}).x
    kappa, tau, sigma = given(gamma)
    # Fisher's information has one block for the mean and one for the log of the spread.
    of_mean = np.array([tau - rate, kappa * ones]) * np.sqrt(DT) / (sigma * rate**gamma)
    of_spread = np.sqrt(2) * np.array([ones / sigma, np.log(rate)])
    variances = [np.diag(np.linalg.inv(block @ block.T)) for block in (of_mean, of_spread)]
    pairs = zip([kappa, tau, sigma, gamma], np.sqrt(np.concatenate(variances)), strict=True)
    return dict(zip(TRUTH, pairs, strict=True))
