"""Pairs of models for the same data, each with its exact log-likelihood."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from ana_cli import draws
from benchmarks.gauntlet import samples, series
from benchmarks.gauntlet.case import POSITIVE, Case, exact_mle, table

Pair = tuple[Case, Case]


def _model(simulate: Callable, y: np.ndarray, exact: Callable, near: dict, **arguments) -> Case:
    """Unknowns that begin above zero stay there."""
    bounds = {name: POSITIVE for name, at in near.items() if at > 0}
    arguments = {"noise_dim": 1, "scalars": list(near), "bounds": bounds} | arguments
    return Case(
        simulate, y, arguments, partial(exact_mle, exact, [*near.values()]), log_densities=exact
    )


def normal(y: np.ndarray) -> Case:
    near = {"m": -abs(y.mean()) - 1e-3, "s": y.std()}
    return _model(
        lambda w, t: t["m"] + t["s"] * w[:, 0], y, lambda t: stats.norm.logpdf(y, *t), near
    )


def log_normal(y: np.ndarray) -> Case:
    return _model(
        lambda w, t: t["m"] * (t["s"] * w[:, 0]).exp(),
        y,
        lambda t: stats.lognorm.logpdf(y, t[1], scale=t[0]),
        {"m": np.median(y), "s": np.log(y).std()},
    )


def gamma(y: np.ndarray) -> Case:
    return _model(
        lambda w, t: draws.gamma(w[:, 0], t["k"], t["s"]),
        y,
        lambda t: stats.gamma.logpdf(y, t[0], scale=t[1]),
        {"k": y.mean() ** 2 / y.var(), "s": y.var() / y.mean()},
    )


def student(y: np.ndarray) -> Case:
    return _model(
        lambda w, t: t["m"] + t["s"] * draws.student(w[:, 0], t["df"]),
        y,
        lambda t: stats.t.logpdf(y, t[2], t[0], t[1]),
        {"m": -1e-3, "s": y.std(), "df": 4.0},
    )


def of_column(name: str, column: str, first: Callable, second: Callable) -> Pair:
    y = table(name)[column].dropna().to_numpy(float)
    return first(y), second(y)


def counts(name: str, column: str) -> Pair:
    y = table(name)[column].to_numpy(float)
    return (
        _model(
            lambda w, t: draws.poisson(w[:, 0], t["m"]),
            y,
            lambda t: stats.poisson.logpmf(y, t[0]),
            {"m": y.mean()},
        ),
        _model(
            lambda w, t: draws.negative_binomial(w[:, 0], t["n"], t["n"] / (t["n"] + t["m"])),
            y,
            lambda t: stats.nbinom.logpmf(y, t[1], t[1] / (t[1] + t[0])),
            {"m": y.mean(), "n": 3.0},
        ),
    )


def saturation() -> Pair:
    frame = table("datasets/Puromycin").query("state == 'treated'")
    y, x = frame.rate.to_numpy(float), frame.conc.to_numpy(float)

    def curve(shape: Callable) -> Case:
        return _model(
            lambda w, t, c: t["top"] * shape(c[:, 0] / t["half"]) + t["s"] * w[:, 0],
            y,
            lambda t: stats.norm.logpdf(y, t[0] * shape(x / t[1]), t[2]),
            {"top": 200.0, "half": 0.07, "s": 12.0},
            context=x,
            backend="numpy",
        )

    return curve(lambda r: r / (1 + r)), curve(lambda r: -np.expm1(-r))


def river() -> Pair:
    y, steps = table("datasets/Nile").value.to_numpy(float), np.arange(1, 101)

    def simulate(w, t):
        return (
            t["first"][:, None]
            + t["drift"][:, None] * w[:, :, 0].cumsum(1)
            + t["noise"][:, None] * w[:, :, 1]
        )

    def exact(t):
        root = np.linalg.cholesky(
            t[1] ** 2 * np.minimum.outer(steps, steps) + t[2] ** 2 * np.eye(100)
        )
        return stats.norm.logpdf(np.linalg.solve(root, y - t[0])) - np.log(root.diagonal())

    near = {"first": 1100.0, "drift": 35.0, "noise": 120.0}
    return normal(y), _model(simulate, y, exact, near, noise_dim=2, trajectory=True)


def clustering() -> Pair:
    case = series.garch(1000)
    exact = case.log_densities
    return student(case.data), replace(
        case, log_densities=lambda t: exact(t) - np.log(2 * np.pi) / 2
    )


def jumps() -> Pair:
    case = samples.merton()
    return student(case.data), case


def black_box() -> Pair:
    y = table("datasets/airquality").Ozone.dropna().to_numpy(float)
    case = gamma(y)
    arguments = case.arguments | {"backend": "blackbox", "noise_dim": None}
    return log_normal(y), replace(
        case, simulate=lambda t, rng: rng.gamma(t["k"], t["s"]), arguments=arguments
    )


PAIRS: dict[str, Callable[[], Pair]] = {
    "gamma, log-normal; rivers": partial(of_column, "datasets/rivers", "dat", gamma, log_normal),
    "normal, gamma; precip": partial(of_column, "datasets/precip", "dat", normal, gamma),
    "normal, Student; Capm": partial(of_column, "Ecdat/Capm", "rfood", normal, student),
    "Poisson, negative binomial; discoveries": partial(counts, "datasets/discoveries", "value"),
    "Poisson, negative binomial; quine": partial(counts, "MASS/quine", "Days"),
    "two saturations; Puromycin": saturation,
    "noise, a drifting level as a path; Nile": river,
    "Student, GARCH as a path": clustering,
    "Student, Merton": jumps,
    "log-normal, gamma as a black box; airquality": black_box,
}
