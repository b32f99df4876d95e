from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch

import ana_cli


def noisy_autoregression(w, theta):
    states = [w[:, 0, 0] / (1 - theta["memory"] ** 2).sqrt()]
    for shock in w[:, 1:, 0].T:
        states.append(theta["memory"] * states[-1] + shock)
    return torch.stack(states, dim=1) + theta["noise"][:, None] * w[:, :, 1]


def random_intercept(w, theta):
    return theta["level"] + theta["noise"] * w[:, 0]


@pytest.fixture
def path():
    """A run with memory 0.8 and noise 0.7."""

    def make(steps=300, seed=0):
        w = torch.tensor(np.random.default_rng(seed).normal(size=(1, steps, 2)))
        theta = {"memory": w.new_tensor([0.8]), "noise": w.new_tensor([0.7])}
        return noisy_autoregression(w, theta)[0].numpy()

    return make


@pytest.fixture
def fit_path():
    def fit(data, simulate=noisy_autoregression, **arguments):
        usual = {"noise_dim": 2, "scalars": ["memory", "noise"], "trajectory": True}
        usual |= {"bounds": {"memory": (-1, 1), "noise": (0, None)}, "progress": False}
        return ana_cli.fit(simulate, data, **usual | arguments)

    return fit


@pytest.fixture
def subjects():
    """40 subjects with 5 rows each. Their levels have mean 10 and spread 2, and the noise is 1."""
    rng = np.random.default_rng(0)
    y = rng.normal(10, 2, 40).repeat(5) + rng.normal(size=200)
    return pd.DataFrame({"id": [f"s{number // 5}" for number in range(200)], "y": y})


@pytest.fixture
def fit_groups():
    unknowns = {"distributions": ["level"], "scalars": ["noise"], "bounds": {"noise": (0, None)}}
    return partial(
        ana_cli.fit, random_intercept, noise_dim=1, group="id", progress=False, **unknowns
    )
