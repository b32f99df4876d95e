"""Few rows, curved models and edges, where second-order intervals fail. Each takes a seed."""

from collections.abc import Callable

import numpy as np
import torch

from ana_cli import draws
from benchmarks.gauntlet.case import POSITIVE, Case


def _case(simulate: Callable, truth: dict[str, float], x: np.ndarray | int, seed: int) -> Case:
    """With one covariate `x`, or that many rows without any. Every unknown is positive."""
    context = [] if isinstance(x, int) else [torch.tensor(x, dtype=torch.float64)[:, None]]
    w = torch.tensor(np.random.default_rng(seed).normal(size=(len(x) if context else x, 1)))
    data = simulate(w, {name: w.new_tensor(at) for name, at in truth.items()}, *context).numpy()
    arguments = {"noise_dim": 1, "scalars": list(truth), "bounds": dict.fromkeys(truth, POSITIVE)}
    values = np.array(list(truth.values()))
    arguments |= {"context": x} if context else {}
    return Case(simulate, data, arguments, lambda: (values, None), truth=values)


def uniform(seed: int) -> Case:
    def simulate(w, theta):
        return draws.uniform(w[:, 0], theta["low"], theta["high"])

    case = _case(simulate, {"low": 2.0, "high": 5.0}, 300, seed)
    case.arguments["bounds"] = {"low": (0, 3), "high": (3, 10)}
    return case


def pareto(seed: int) -> Case:
    def simulate(w, theta):
        return theta["least"] * draws.exponential(w[:, 0], 1 / theta["shape"]).exp()

    return _case(simulate, {"least": 2.0, "shape": 3.0}, 100, seed)


def onions(seed: int) -> Case:
    """The design and the certified values of NIST's Rat43."""

    def simulate(w, t, x):
        return (
            t["b1"] / (1 + (t["b2"] - t["b3"] * x[:, 0]).exp()) ** (1 / t["b4"]) + t["s"] * w[:, 0]
        )

    truth = {"b1": 699.6, "b2": 5.277, "b3": 0.7596, "b4": 1.279, "s": 28.26}
    return _case(simulate, truth, np.arange(1.0, 16), seed)


def oxygen_demand(seed: int) -> Case:
    """The design of R's BOD, with half its noise."""

    def simulate(w, theta, x):
        return theta["s"] * w[:, 0] - theta["top"] * (-theta["rate"] * x[:, 0]).expm1()

    return _case(
        simulate, {"top": 19.1, "rate": 0.53, "s": 1.3}, np.array([1.0, 2, 3, 4, 5, 7]), seed
    )
