"""Paths that go on from a filter's last particles."""

import numpy as np

from ana_cli.filtering.particles import Cloud
from ana_cli.noise import Noise
from ana_cli.sources.source import Source


def paths_ahead(
    source: Source, cloud: Cloud, picks: np.ndarray, context: np.ndarray, noise: Noise
) -> np.ndarray:
    """(picks, steps, width). `context` has a row for each step, and no column if there is none."""
    problem, rng, outcomes = source.problem, noise.rng(), []
    assert problem.step is not None
    state, theta = (
        {name: x[picks] for name, x in one.items()} for one in (cloud.state, cloud.theta)
    )
    for row in context:
        w = rng.standard_normal((len(picks), problem.noise_dim))
        given = np.tile(row, (len(picks), 1))
        with np.errstate(all="ignore"):
            state, outcome = problem.step.advance(
                state, w, theta, [given][: row.size], source.device
            )
        outcomes.append(outcome)
    return np.stack(outcomes, axis=1)
