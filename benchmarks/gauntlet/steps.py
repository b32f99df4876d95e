"""Series written one step at a time, with their exact filters. A seed makes synthetic data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy import stats
from statsmodels.datasets import macrodata
from statsmodels.tsa.statespace.sarimax import SARIMAX

from ana_cli import draws
from benchmarks.gauntlet import series
from benchmarks.gauntlet.case import CORRELATION, POSITIVE, SHARE, Case, exact_mle, table

BURN_IN = 30  # for a state that forgets within a few steps


@dataclass(frozen=True)
class StepCase(Case):
    # At given values, the smoothed mean and spread of the first state.
    smoother: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    hidden: np.ndarray | None = None  # that state, behind synthetic data


def _case(step, data, near, log_densities=None, **arguments: Any) -> StepCase:
    values = np.array(list(near.values()))
    further = {
        key: arguments.pop(key) for key in ("smoother", "hidden", "canonical") if key in arguments
    }

    def reference():
        return exact_mle(log_densities, values) if log_densities else (values, None)

    arguments["scalars"] = list(near)
    return StepCase(
        step, data, arguments, reference, log_densities=log_densities, truth=values, **further
    )


def made(step, first, truth, shape, seed):
    """The outcomes, and the first state."""
    theta = {name: torch.tensor([float(at)]).double() for name, at in truth.items()}
    state = {
        name: theta.get(at, torch.tensor([0.0]).double() + (0 if at in theta else at))
        for name, at in first.items()
    }
    rows = []
    for w in torch.tensor(np.random.default_rng([seed, 13]).normal(size=shape)):
        state, outcome = step(state, w[None], theta)
        rows.append([float(outcome), float(next(iter(state.values())))])
    return np.array(rows).T


def forward_backward(first, moves, densities):
    """The log-density of each step, and each step's chances given all."""
    forward, logs, chances = [], [], first
    for row in densities:
        joint = chances @ moves * row
        logs.append(np.log(joint.sum()))
        forward.append(chances := joint / joint.sum())
    smoothed = [forward[-1]]
    for chances in forward[-2::-1]:
        smoothed.append(chances * (moves @ (smoothed[-1] / (chances @ moves + 1e-300))))
    return np.array(logs), np.array(smoothed[::-1])


def _moments(chances, places):
    mean = chances @ places
    return mean, np.sqrt((chances @ places**2 - mean**2).clip(min=0))


def local_level(seed=None, steps=100):
    def step(state, w, theta):
        level = state["level"] + theta["drift"] * w[:, 0]
        return {"level": level}, level + theta["noise"] * w[:, 1]

    def kalman(values):
        (mean, drift, noise), variance, logs, filtered = values, 0.0, [], []
        for y in data:
            variance += drift**2
            logs.append(
                stats.norm._logpdf((y - mean) / (total := variance + noise**2) ** 0.5)
                - np.log(total) / 2
            )
            mean, variance = mean + variance / total * (y - mean), variance * noise**2 / total
            filtered.append((mean, variance))
        smoothed = filtered[-1:]
        for mean, variance in filtered[-2::-1]:
            gain, (later, spread) = variance / (variance + drift**2), smoothed[-1]
            smoothed.append(
                (mean + gain * (later - mean), variance + gain**2 * (spread - variance - drift**2))
            )
        means, variances = np.array(smoothed[::-1]).T
        return np.array(logs), (means, np.sqrt(variances))

    near, first, hidden = {"first": 1110.0, "drift": 35.0, "noise": 123.0}, {"level": "first"}, None
    if seed is None:
        data = table("datasets/Nile")["value"].to_numpy(float)
    else:
        data, hidden = made(step, first, near, (steps, 2), seed)
    return _case(
        step,
        data,
        near,
        lambda at: kalman(at)[0],
        smoother=lambda at: kalman(at)[1],
        hidden=hidden,
        state=first,
        noise_dim=2,
        bounds={"drift": POSITIVE, "noise": POSITIVE},
    )


def lake_huron():
    def step(state, w, theta):
        shock = theta["spread"] * w[:, 0]
        height = theta["ar"] * state["height"] + shock + theta["ma"] * state["shock"]
        return {"height": height, "shock": shock}, theta["mean"] + height

    def log_densities(values):
        mean, ar, ma, spread = values
        return SARIMAX(data - mean, order=(1, 0, 1)).loglikeobs(np.array([ar, ma, spread**2]))

    data = table("datasets/LakeHuron")["value"].to_numpy(float)
    near = {"mean": 579.05, "ar": 0.745, "ma": 0.32, "spread": 0.69}
    return _case(
        step,
        data,
        near,
        log_densities,
        state={"height": 0, "shock": 0},
        burn_in=BURN_IN,
        noise_dim=1,
        bounds={"ar": CORRELATION, "ma": CORRELATION, "spread": POSITIVE},
    )


def _regimes(data, near, outcome, density, bounds):
    """`up` and `down` are the chances of a switch. The chain begins in the low regime."""

    def step(state, w, theta):
        chance = torch.where(state["high"] > 0, 1 - theta["down"], theta["up"])
        high = draws.bernoulli(w[:, 0], chance)
        return {"high": high}, outcome(high, w[:, 1], theta)

    def exact(values):
        theta = dict(zip(near, values, strict=True))
        moves = np.array([[1 - theta["up"], theta["up"]], [theta["down"], 1 - theta["down"]]])
        first = np.linalg.matrix_power(moves, BURN_IN)[0]
        return forward_backward(first, moves, density(np.arange(2), data[:, None], theta))

    return _case(
        step,
        data,
        near,
        lambda at: exact(at)[0],
        smoother=lambda at: _moments(exact(at)[1], np.arange(2)),
        state={"high": 0},
        burn_in=BURN_IN,
        noise_dim=2,
        bounds=bounds | {"up": SHARE, "down": SHARE},
    )


def discoveries():
    return _regimes(
        table("datasets/discoveries")["value"].to_numpy(float),
        {"low": 2.5, "rise": 3.3, "up": 0.04, "down": 0.2},
        lambda high, w, theta: draws.poisson(w, theta["low"] + theta["rise"] * high),
        lambda high, y, theta: stats.poisson.pmf(y, theta["low"] + theta["rise"] * high),
        {"low": POSITIVE, "rise": POSITIVE},
    )


def growth_regimes():
    def moments(high, theta):
        mean = theta["calm_mean"] + (theta["wild_mean"] - theta["calm_mean"]) * high
        return mean, theta["calm"] + theta["wilder"] * high

    return _regimes(
        100 * np.diff(np.log(macrodata.load_pandas().data["realgdp"].to_numpy())),
        {
            "calm_mean": 0.82,
            "wild_mean": 0.75,
            "calm": 0.4,
            "wilder": 0.69,
            "up": 0.06,
            "down": 0.04,
        },
        lambda high, w, theta: moments(high, theta)[0] + moments(high, theta)[1] * w,
        lambda high, y, theta: stats.norm.pdf(y, *moments(high, theta)),
        {"calm": POSITIVE, "wilder": POSITIVE},
    )


def garch():
    def step(state, w, theta):
        change = state["variance"].sqrt() * w[:, 0]
        variance = theta["omega"] + theta["alpha"] * change**2 + theta["beta"] * state["variance"]
        return {"variance": variance}, change

    whole = series.garch(None)
    return _case(
        step,
        whole.data,
        dict(zip(whole.arguments["scalars"], whole.truth, strict=True)),
        lambda at: whole.log_densities(at) - np.log(2 * np.pi) / 2,
        state={"variance": float(whole.data.var())},
        noise_dim=1,
        bounds=whole.arguments["bounds"],
    )


def volatility(seed=None, steps=300):
    def step(state, w, theta):
        log_variance = state["log_variance"] - theta["mean"]
        log_variance = theta["mean"] + theta["memory"] * log_variance + theta["shock"] * w[:, 0]
        return {"log_variance": log_variance}, (log_variance / 2).exp() * w[:, 1]

    def on_a_grid(values):
        mean, memory, shock = values
        offsets = np.linspace(-6, 6, 201) * shock / np.sqrt(1 - memory**2)
        moves = np.exp(-(((offsets - memory * offsets[:, None]) / shock) ** 2) / 2)
        densities = stats.norm.pdf(data[:, None], 0, np.exp((mean + offsets) / 2))
        logs, chances = forward_backward(
            offsets == offsets[100], moves / moves.sum(1)[:, None], densities
        )
        return logs, _moments(chances, mean + offsets)

    near = {"mean": -1.0, "memory": 0.95, "shock": 0.3}
    first = {"log_variance": "mean"}
    hidden = None
    if seed is None:
        data, near = series.returns(), {"mean": -0.404, "memory": 0.9872, "shock": 0.131}
    else:
        data, hidden = made(step, first, near, (steps, 2), seed)
    return _case(
        step,
        data,
        near,
        lambda at: on_a_grid(at)[0],
        smoother=lambda at: on_a_grid(at)[1],
        hidden=hidden,
        state=first,
        noise_dim=2,
        bounds={"memory": CORRELATION, "shock": POSITIVE},
    )


def heston(seed, steps=2000):
    def step(state, w, theta):
        variance, rho, dt = state["variance"].clamp(min=1e-8), theta["rho"], 1 / 252
        spread = (variance * dt).sqrt()
        pull = theta["kappa"] * dt * (theta["level"] - variance)
        after = state["variance"] + pull + theta["xi"] * spread * w[:, 0]
        return {"variance": after}, spread * (
            rho * w[:, 0] + (1 - rho**2).sqrt() * w[:, 1]
        ) - spread**2 / 2

    truth, first = {"kappa": 5.0, "level": 0.04, "xi": 0.5, "rho": -0.6}, {"variance": "level"}
    data, hidden = made(step, first, truth, (steps, 2), seed)
    bounds = dict.fromkeys(truth, POSITIVE) | {"rho": CORRELATION}
    return _case(step, data, truth, hidden=hidden, state=first, noise_dim=2, bounds=bounds)


def ricker(seed, steps=200):
    def step(state, w, theta):
        log_size = (
            state["log_size"] + theta["log_r"] + theta["noise"] * w[:, 0] - state["log_size"].exp()
        )
        return {"log_size": log_size}, draws.poisson(w[:, 1], theta["scale"] * log_size.exp())

    truth, first = {"log_r": 3.8, "noise": 0.3, "scale": 10.0}, {"log_size": 0}
    data, hidden = made(step, first, truth, (steps, 2), seed)
    bounds = {"log_r": (2, 6), "noise": POSITIVE, "scale": POSITIVE}
    return _case(step, data, truth, hidden=hidden, state=first, noise_dim=2, bounds=bounds)


def outbreak(seed, steps=30):
    """A chain binomial in 5,000 people, of whose new cases a half are reported."""

    def step(state, w, theta):
        new = draws.binomial(
            w[:, 0], state["healthy"], -(-theta["beta"] * state["ill"] / 5000).expm1()
        )
        cured = draws.binomial(w[:, 1], state["ill"], -(-theta["gamma"]).expm1())
        after = {"ill": state["ill"] + new - cured, "healthy": state["healthy"] - new}
        return after, draws.poisson(w[:, 2], new / 2 + 0.1)

    truth, first = {"beta": 0.7, "gamma": 0.3}, {"ill": 20, "healthy": 4980}
    data, hidden = made(step, first, truth, (steps, 3), seed)
    bounds = dict.fromkeys(truth, POSITIVE)
    return _case(step, data, truth, hidden=hidden, state=first, noise_dim=3, bounds=bounds)


REAL = {
    "local level, Nile": local_level,
    "ARMA(1,1), LakeHuron": lake_huron,
    "Poisson regimes, discoveries": discoveries,
    "normal regimes, GDP growth": growth_regimes,
    "GARCH, SP500": garch,
    "stochastic volatility, SP500": volatility,
}
