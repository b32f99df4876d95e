import copy
import functools

import pytest

from ana_cli.commands.config import compose_settings


@functools.cache
def _compose(overrides):
    return compose_settings(overrides.split()).problem


@pytest.fixture
def problem_settings():
    """The problem that ana-train would get from these overrides, written as on its command line."""
    return lambda overrides="": copy.deepcopy(_compose(overrides))
