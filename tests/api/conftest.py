import numpy as np
import pytest

import ana_cli


def line(w, theta):
    return theta["a"] + theta["b"] * w[:, 0]


@pytest.fixture(scope="session")
def fit_line():
    """Fit a + b w to 200 draws of N(3, 0.5^2), with any argument changed."""
    data = np.random.default_rng(0).normal(3, 0.5, 200)
    usual = {"simulate": line, "data": data, "noise_dim": 1, "scalars": ["a", "b"]}
    return lambda **changes: ana_cli.fit(**usual | {"bounds": {"b": (0, None)}} | changes)


@pytest.fixture(scope="session")
def fitted(fit_line):
    return fit_line()
