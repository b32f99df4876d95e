import numpy as np
import pytest

import ana_cli


def level_step(state, w, theta):
    level = state["level"] + theta["drift"] * w[:, 0]
    return {"level": level}, level + theta["noise"] * w[:, 1]


@pytest.fixture(scope="session")
def level_data():
    w = np.random.default_rng(3).normal(size=(2, 40))
    data = (0.8 * w[0]).cumsum() + w[1]
    data[[7, 20, 21]] = np.nan
    return data


@pytest.fixture(scope="session")
def fit_level(level_data):
    def fit(step=level_step, data=level_data, **arguments):
        usual = {"scalars": ["drift", "noise"], "state": {"level": 0}, "noise_dim": 2}
        usual["bounds"] = dict.fromkeys(arguments.get("scalars", usual["scalars"]), (0, None))
        return ana_cli.fit(step, data, **usual | arguments, progress=False)

    return fit


@pytest.fixture(scope="session")
def level(fit_level):
    return fit_level(dt=0.5)
