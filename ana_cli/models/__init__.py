"""Simulators. A model is a module with `build(settings, observations) -> Model`, and a YAML file.

`observations` is None while synthetic data have yet to be made. Otherwise it tells the model
the shape of the data, such as the number of columns or the largest time step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Estimate, Result

Draws = dict[str, np.ndarray]  # by parameter, one value for each row


@dataclass(frozen=True)
class Model:
    """A simulator, and what else is known of it. A fit sees none of the truth in it."""

    simulate: Callable[..., Any]
    noise_dim: int
    columns: tuple[str, ...] = ()  # of synthetic data; numbered if left empty
    positive: tuple[str, ...] = ()  # parameters whose true or known values must be above zero
    non_negative: tuple[str, ...] = ()
    start: tuple[float, ...] | None = None  # first row of a synthetic series
    # (theta, first row or None, rng) -> (context, outcomes): a series from the exact law.
    exact_series: (
        Callable[[Draws, np.ndarray | None, np.random.Generator], tuple[np.ndarray, np.ndarray]]
        | None
    ) = None
    # An exact estimator of the unknown scalars, to compare the fit with.
    reference: Callable[[Problem, Observations], dict[str, Estimate]] | None = None
    summaries: Callable[..., Any] | None = None  # the user's own, of trajectories
    observe: Callable[..., Any] | None = None  # cheap noise on top of a black box
    field: dict[str, np.ndarray] | None = None  # by parameter, its mode on a grid, for the plots
    digest: str | None = None  # of the source, where the user can change it
    acting: tuple[str, ...] | None = None  # as in Problem
    report: Callable[[Result], None] | None = None  # adds its own files to a finished fit
