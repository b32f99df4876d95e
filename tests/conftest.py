import numpy as np
import pytest
import torch


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """Tests run side by side, and their arrays are too small to gain from threads."""
    torch.set_num_threads(1)


@pytest.fixture
def normal():
    """Three seeded columns of 2,000 standard normal draws."""
    return np.random.default_rng(0).standard_normal((3, 2000))


def pytest_addoption(parser):
    parser.addoption(
        "--every-cell", action="store_true", help="run each contract test on all cells"
    )
