"""Series with a hidden state. Each function takes the seed of its data, or None for real data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from benchmarks.gauntlet.case import CORRELATION, POSITIVE, SHARE, Case, exact_mle, table

BOARDING_SCHOOL = (3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4)  # in bed, 1978
PUPILS, SUBSTEPS = 763, 4
BURN_IN = 200


def made(simulate: Callable[..., Any], truth: dict[str, float], shape: tuple, seed: int) -> Any:
    """One run, with `shape` its steps and noise columns."""
    w = torch.tensor(np.random.default_rng([seed, 13]).normal(size=(1, *shape)))
    return simulate(w, {name: w.new_tensor([at]) for name, at in truth.items()})[0].numpy()


def series_case(
    simulate: Callable[..., Any],
    data: np.ndarray,
    truth: dict[str, float],
    log_densities: Callable[[np.ndarray], np.ndarray] | None = None,
    **arguments: Any,
) -> Case:
    values = np.array(list(truth.values()))

    def reference() -> tuple[np.ndarray, np.ndarray | None]:
        return exact_mle(log_densities, values) if log_densities else (values, None)

    arguments |= {"scalars": list(truth), "trajectory": True}
    return Case(simulate, data, arguments, reference, log_densities=log_densities, truth=values)


def returns() -> np.ndarray:
    values = table("MASS/SP500")["dat"].to_numpy()
    return values - values.mean()


def autoregression(shocks: torch.Tensor, memory: torch.Tensor) -> torch.Tensor:
    """From its stationary law."""
    states = [shocks[:, 0] / (1 - memory**2).sqrt()]
    for shock in shocks.T[1:]:
        states.append(memory * states[-1] + shock)
    return torch.stack(states, dim=1)


def noisy_autoregression(seed: int, steps: int = 1000) -> Case:
    def simulate(w, theta):
        state = autoregression(theta["shock"][:, None] * w[:, :, 0], theta["memory"])
        return state + theta["noise"][:, None] * w[:, :, 1]

    def kalman_filter(values):
        memory, shock, noise = values
        mean, variance, found = 0.0, shock**2 / (1 - memory**2), []
        for y in data:
            total = variance + noise**2
            found.append(-(np.log(total) + (y - mean) ** 2 / total) / 2)
            mean = memory * (mean + variance / total * (y - mean))
            variance = memory**2 * variance * noise**2 / total + shock**2
        return np.array(found)

    truth = {"memory": 0.9, "shock": 0.5, "noise": 1.0}
    data = made(simulate, truth, (steps, 2), seed)
    bounds = {"memory": CORRELATION, "shock": POSITIVE, "noise": POSITIVE}
    return series_case(simulate, data, truth, kalman_filter, noise_dim=2, bounds=bounds)


def garch(seed: int | None) -> Case:
    def simulate(w, theta):
        omega, alpha, beta = theta["omega"], theta["alpha"], theta["beta"]
        variance, path = omega / (1 - alpha - beta).clamp(min=0.01), []
        for z in w[:, :, 0].T:
            path.append(variance.sqrt() * z)
            variance = omega + alpha * path[-1] ** 2 + beta * variance
        return torch.stack(path, dim=1)

    def log_densities(values):
        omega, alpha, beta = values
        variances = [data.var()]
        for y in data[:-1]:
            variances.append(omega + alpha * y**2 + beta * variances[-1])
        return -(np.log(variances) + data**2 / variances) / 2

    truth = {"omega": 0.05, "alpha": 0.1, "beta": 0.85}
    if seed is None:
        data, truth = returns(), {"omega": 0.0046, "alpha": 0.052, "beta": 0.9445}
    else:
        data = made(simulate, truth, (BURN_IN + 2000, 1), seed)[BURN_IN:]
    arguments = {"bounds": {"omega": POSITIVE, "alpha": SHARE, "beta": SHARE}, "burn_in": BURN_IN}
    return series_case(simulate, data, truth, log_densities, noise_dim=1, **arguments)


def volatility(seed: int | None) -> Case:
    def simulate(w, theta):
        state = autoregression(theta["shock"][:, None] * w[:, :, 0], theta["memory"])
        return ((theta["mean"][:, None] + state) / 2).exp() * w[:, :, 1]

    def grid_filter(values):
        mean, memory, shock = values
        if not (abs(memory) < 1 and shock > 0):
            return np.full(len(data), -np.inf)
        z = np.linspace(-5, 5, 120)
        state = z * shock / np.sqrt(1 - memory**2)
        moves = np.exp(-(((state - memory * state[:, None]) / shock) ** 2) / 2)
        moves /= moves.sum(axis=1, keepdims=True)
        chances, found = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum(), []
        for row in np.exp(-(mean + state + data[:, None] ** 2 * np.exp(-mean - state)) / 2):
            found.append(chances @ row)
            chances = (chances * row / found[-1]) @ moves
        return np.log(found)

    truth = {"mean": -1.0, "memory": 0.95, "shock": 0.25}
    if seed is None:
        data, truth = returns(), {"mean": -0.404, "memory": 0.9872, "shock": 0.131}
    else:
        data = made(simulate, truth, (2000, 2), seed)
    bounds = {"memory": CORRELATION, "shock": POSITIVE}
    return series_case(simulate, data, truth, grid_filter, noise_dim=2, bounds=bounds)


def heston(seed: int) -> Case:
    """Eight years of daily log-returns, by Euler's scheme with full truncation."""

    def simulate(w, theta):
        kappa, level, xi, rho = (theta[name] for name in truth)
        dt, variance, variances = 1 / 252, level, []
        for shock in xi * dt**0.5 * w[:, :, 0].T:
            variances.append(variance.clamp(min=1e-8))
            variance = (
                variance + kappa * dt * (level - variances[-1]) + variances[-1].sqrt() * shock
            )
        step, rho = torch.stack(variances, dim=1) * dt, rho[:, None]
        return step.sqrt() * (rho * w[:, :, 0] + (1 - rho**2).sqrt() * w[:, :, 1]) - step / 2

    truth = {"kappa": 5.0, "level": 0.04, "xi": 0.5, "rho": -0.6}
    bounds = dict.fromkeys(truth, POSITIVE) | {"rho": CORRELATION}
    data = made(simulate, truth, (2000, 2), seed)
    return series_case(simulate, data, truth, noise_dim=2, bounds=bounds)


def poisson_counts(rate: torch.Tensor, z: torch.Tensor) -> torch.Tensor:
    """By the Cornish-Fisher expansion of the quantile, and exactly for the chance of zero."""
    counts = (rate + rate.sqrt() * z + (z**2 - 1) / 6).round().clamp(min=1)
    return counts * (torch.special.ndtr(z) > (-rate).exp())


def ricker(seed: int) -> Case:
    def simulate(w, theta):
        logs = [torch.zeros_like(theta["log_r"])]
        for growth in theta["log_r"] + theta["noise"] * w[:, :, 0].T:
            logs.append(logs[-1] + growth - logs[-1].exp())
        rate = theta["scale"][:, None] * torch.stack(logs[1:], dim=1).exp()
        return poisson_counts(rate, w[:, :, 1])

    truth = {"log_r": 3.8, "noise": 0.3, "scale": 10.0}
    bounds = {"log_r": (2, 6), "noise": POSITIVE, "scale": POSITIVE}
    data = made(simulate, truth, (250, 2), seed)[50:]
    return series_case(simulate, data, truth, noise_dim=2, bounds=bounds, burn_in=50)


def outbreak(seed: int | None) -> Case:
    """Infections and recoveries in quarter days. Made-up outbreaks that die at once are redrawn."""

    def simulate(w, theta):
        ill, path = torch.full_like(theta["beta"], 2), []
        healthy = PUPILS - ill
        for day in w.unbind(1):
            for z in day.view(len(w), SUBSTEPS, 2).unbind(1):
                risk = -(-theta["beta"] * ill / PUPILS / SUBSTEPS).expm1()
                new = poisson_counts(healthy * risk, z[:, 0]).minimum(healthy)
                cured = poisson_counts(ill * -(-theta["gamma"] / SUBSTEPS).expm1(), z[:, 1])
                healthy, ill = healthy - new, ill + new - cured.minimum(ill)
            path.append(ill)
        return torch.stack(path, dim=1)

    truth, data = {"beta": 2.0, "gamma": 0.5}, np.array(BOARDING_SCHOOL, float)
    if seed is not None:
        shape = len(data), 2 * SUBSTEPS
        runs = (made(simulate, truth, shape, 1000 * seed + again) for again in range(1000))
        data = next(run for run in runs if run.max() > 50)
    bounds = dict.fromkeys(truth, POSITIVE)
    return series_case(simulate, data, truth, noise_dim=2 * SUBSTEPS, bounds=bounds)
