"""Cases whose outcome is continuous, given covariates or the past."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import statsmodels.api as sm
import torch
from scipy import special, stats

from benchmarks.gauntlet.case import (
    POSITIVE,
    SHARE,
    Case,
    Reference,
    exact_mle,
    least_squares,
    table,
    with_intercept,
)


def regression(
    simulate: Callable, y: np.ndarray, x: np.ndarray, reference: Callable, **settings: object
) -> Case:
    """Coefficients `beta`, then the unknowns named in `bounds`."""
    scalars = ["beta", *settings.get("bounds", {})]
    arguments = {"noise_dim": 1, "scalars": scalars, "shapes": {"beta": x.shape[1]}, "context": x}
    return Case(simulate, y, arguments | settings, reference)


def index(theta: dict, x: torch.Tensor) -> torch.Tensor:
    return (theta["beta"] * x).sum(1)


def _linear(y: np.ndarray, x: np.ndarray) -> Case:
    def reference() -> Reference:
        fitted = sm.OLS(y, x).fit()
        sigma = np.sqrt(np.mean(fitted.resid**2))
        kurtosis = max(stats.kurtosis(fitted.resid), 0)
        errors = [
            *np.maximum(fitted.bse, fitted.HC0_se),
            sigma * np.sqrt((kurtosis + 2) / 4 / len(y)),
        ]
        return np.append(fitted.params, sigma), np.array(errors)

    def simulate(w, theta, x):
        return index(theta, x) + theta["sigma"] * w[:, 0]

    return regression(simulate, y, x, reference, bounds={"sigma": POSITIVE})


def house_prices() -> Case:
    frame = table("MASS/Boston")
    columns = "crim zn indus chas nox rm age dis rad tax ptratio lstat"
    return _linear(frame["medv"].to_numpy(), with_intercept(frame, columns))


def wages() -> Case:
    frame = table("wooldridge/wage1")
    columns = "educ exper expersq tenure tenursq female married numdep smsa south west construc"
    return _linear(frame["wage"].to_numpy(), with_intercept(frame, columns))


def many_coefficients(count: int, seed: int = 1000) -> Case:
    """1,500 rows of correlated covariates, on scales from 0.01 to 100."""
    rng = np.random.default_rng([seed, count])
    scales = 10 ** rng.uniform(-2, 2, count)
    x = (rng.normal(size=(1500, count)) + rng.normal(size=(1500, 1)) + 1) * scales
    x[:, 0] = scales[0]
    beta = rng.normal(size=count) / scales
    return replace(_linear(x @ beta + 2 * rng.normal(size=1500), x), truth=np.append(beta, 2))


def lake_level() -> Case:
    level = table("datasets/LakeHuron")["value"].to_numpy()
    y, lags = level[2:], np.column_stack([level[1:-1], level[:-2]])

    def simulate(w, theta, lags):
        past = theta["a"] * (lags[:, 0] - theta["m"]) + theta["b"] * (lags[:, 1] - theta["m"])
        return theta["m"] + past + theta["sigma"] * w[:, 0]

    def log_densities(t):
        return stats.norm.logpdf(y, t[0] + (lags - t[0]) @ t[1:3], t[3])

    arguments = {"scalars": ["m", "a", "b", "sigma"], "bounds": {"sigma": POSITIVE}}
    reference = partial(exact_mle, log_densities, [579, 1, -0.2, 0.7])
    return Case(simulate, y, {"noise_dim": 1, "context": lags} | arguments, reference)


def curve(mean: Callable, y: np.ndarray, x: np.ndarray, near: dict, bounds: dict) -> Case:
    """Normal errors about `mean(theta, x)`, in NumPy. The last unknown is `sigma`."""

    def simulate(w, theta, context):
        return mean(theta, context[:, 0]) + theta["sigma"] * w[:, 0]

    def log_densities(t):
        return stats.norm.logpdf(y, mean(dict(zip(near, t, strict=True)), x), t[-1])

    arguments = {"scalars": list(near), "bounds": bounds | {"sigma": POSITIVE}, "context": x}
    reference = partial(exact_mle, log_densities, list(near.values()))
    return Case(simulate, y, {"noise_dim": 1, "backend": "numpy"} | arguments, reference)


def enzyme() -> Case:
    frame = table("datasets/Puromycin")
    return curve(
        lambda theta, x: theta["top"] * x / (theta["half"] + x),
        *frame[["rate", "conc"]].to_numpy(float).T,
        {"top": 190, "half": 0.06, "sigma": 18},
        {"top": POSITIVE, "half": POSITIVE},
    )


def population() -> Case:
    frame = table("carData/USPop")
    return curve(
        lambda theta, year: theta["top"] * special.expit(theta["rate"] * (year - theta["middle"])),
        *frame[["population", "year"]].to_numpy(float).T,
        {"top": 440, "rate": 0.0216, "middle": 1976, "sigma": 4.5},
        {"top": POSITIVE, "rate": POSITIVE},
    )


def gamma_regression() -> Case:
    frame = table("datasets/airquality").dropna()
    y, x = frame["Ozone"].to_numpy(float), with_intercept(frame, "Temp Wind Solar.R")

    def simulate(w, theta, x):
        draw = special.gammaincinv(theta["shape"], special.ndtr(w[:, 0]))
        return np.exp(index(theta, x)) * draw / theta["shape"]

    def log_densities(t):
        return stats.gamma.logpdf(y, t[-1], scale=np.exp(x @ t[:-1]) / t[-1])

    reference = partial(exact_mle, log_densities, [*least_squares(x, np.log(y)), 4])
    return regression(simulate, y, x, reference, bounds={"shape": POSITIVE}, backend="numpy")


def student_regression() -> Case:
    frame = table("Ecdat/Capm")
    y, x = frame["rfood"].to_numpy(), with_intercept(frame, "rmrf")

    def simulate(w, theta, x):
        # Bailey's polar method
        freedom, u = theta["freedom"], torch.special.ndtr(w)
        radius = (freedom * (u[:, 0] ** (-2 / freedom) - 1)).sqrt()
        return index(theta, x) + theta["scale"] * radius * torch.cos(torch.pi * u[:, 1])

    def log_densities(t):
        return stats.t.logpdf(y, t[3], x @ t[:2], t[2])

    reference = partial(exact_mle, log_densities, [0.3, 0.8, 2, 4])
    bounds = {"scale": POSITIVE, "freedom": (1, None)}
    return regression(simulate, y, x, reference, bounds=bounds, noise_dim=2)


def two_lines() -> Case:
    rng = np.random.default_rng(1000)
    x = np.column_stack([np.ones(400), rng.uniform(0, 10, 400)])
    y = np.where(rng.random(400) < 0.35, x @ [1, 2], x @ [9, -0.5]) + rng.normal(size=400)

    def simulate(w, theta, x):
        first = torch.special.ndtr(w[:, 0]) < theta["share"]
        line = torch.where(first[:, None], theta["first"], theta["second"])
        return (line * x).sum(1) + theta["sigma"] * w[:, 1]

    def log_densities(t):
        first, second = (stats.norm.pdf(y, x @ line, t[5]) for line in (t[:2], t[2:4]))
        return np.log(t[4] * first + (1 - t[4]) * second)

    def canonical(t):
        return t if t[0] < t[2] else np.array([*t[2:4], *t[:2], 1 - t[4], t[5]])

    arguments = {
        "noise_dim": 2,
        "scalars": ["first", "second", "share", "sigma"],
        "shapes": {"first": 2, "second": 2},
        "bounds": {"share": SHARE, "sigma": POSITIVE},
        "context": x,
    }
    reference = partial(exact_mle, log_densities, [1, 2, 9, -0.5, 0.35, 1])
    return Case(simulate, y, arguments, reference, canonical)


def frontier() -> Case:
    """Aigner, Lovell and Schmidt's model. Only the skew tells inefficiency from noise."""
    rng = np.random.default_rng(1000)
    x = np.column_stack([np.ones(500), rng.normal(5, 1, (500, 2))])
    y = x @ [1, 0.6, 0.3] + 0.15 * rng.normal(size=500) - 0.4 * np.abs(rng.normal(size=500))

    def simulate(w, theta, x):
        return index(theta, x) + theta["noise"] * w[:, 0] - theta["waste"] * w[:, 1].abs()

    def log_densities(t):
        return stats.skewnorm.logpdf(y, -t[4] / t[3], x @ t[:3], np.hypot(t[3], t[4]))

    reference = partial(exact_mle, log_densities, [1, 0.6, 0.3, 0.15, 0.4])
    bounds = {"noise": POSITIVE, "waste": POSITIVE}
    return regression(simulate, y, x, reference, bounds=bounds, noise_dim=2)


def salaries() -> Case:
    """Log-normal, with rows five spreads out."""
    frame = table("wooldridge/ceosal1")
    y, x = frame["salary"].to_numpy(float), with_intercept(frame, "lsales roe")

    def simulate(w, theta, x):
        return (index(theta, x) + theta["sigma"] * w[:, 0]).exp()

    def log_densities(t):
        return stats.norm.logpdf(np.log(y), x @ t[:3], t[3])

    reference = partial(exact_mle, log_densities, [*least_squares(x, np.log(y)), 0.5])
    return regression(simulate, y, x, reference, bounds={"sigma": POSITIVE})


def wave() -> Case:
    """Its likelihood has a peak for every few cycles."""
    rng = np.random.default_rng(1000)
    times = rng.uniform(0, 10, 200)
    return curve(
        lambda theta, t: theta["height"] * np.sin(theta["rate"] * t + theta["phase"]),
        2 * np.sin(2.2 * times + 1) + rng.normal(size=200),
        times,
        {"height": 2, "rate": 2.2, "phase": 1, "sigma": 1},
        {"height": POSITIVE, "rate": (0, 5), "phase": (-np.pi, np.pi)},
    )
