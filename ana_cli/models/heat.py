"""The stochastic heat equation on (0, 1), driven by white noise in space and time:

du = conductivity u'' dt + noise dW,  u(t, 0) = u(t, 1) = 0,  u(0, x) = amplitude sin(pi x)

The coefficient of each mode sqrt(2) sin(k pi x) is an Ornstein-Uhlenbeck process with rate
conductivity (k pi)^2, so it is stepped exactly from one observed time to the next.
"""

import math

import numpy as np
import torch
from torch import Tensor

from ana_cli.errors import InputError
from ana_cli.models import Model
from ana_cli.models.options import Options
from ana_cli.observations import Observations
from ana_cli.settings import ProblemSettings

DEFAULTS = {"places": [0.2, 0.4, 0.6, 0.8], "times": [0.1, 0.4, 1.0], "amplitude": 1.0, "modes": 12}


def mode_shapes(places: np.ndarray, modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's rate at unit conductivity, and its values at the places.

    The variance left in the modes beyond the last falls only as 1 / modes, and dropping it would
    bias the noise level. They settle quickly, and their stationary covariance is known: that of
    a Brownian bridge, less the modes kept. So one further mode for each place stands in for them.
    """
    waves = np.pi * np.arange(1, modes + 1)
    shapes = math.sqrt(2) * np.sin(waves[:, None] * places)
    bridge = np.minimum.outer(places, places) - np.outer(places, places)
    variances, directions = np.linalg.eigh(bridge - (shapes.T / waves**2) @ shapes)
    # The symmetric root does not depend on the signs that eigh happens to choose.
    root = (directions * np.sqrt(variances.clip(min=0))) @ directions.T
    next_wave = np.pi * (modes + 1)
    rates = np.concatenate([waves, np.full(len(places), next_wave)]) ** 2
    return rates, np.concatenate([shapes, next_wave * root])


def build(settings: ProblemSettings, observations: Observations | None) -> Model:
    options = Options(settings.options, DEFAULTS)
    places, times = options.numbers("places", 0, 1), options.numbers("times", above=0)
    gaps = np.diff([0, *times]).tolist()
    if min(gaps) <= 0:
        raise options.refusal("times", "in increasing order")
    amplitude = options.number("amplitude")
    rates, shapes = mode_shapes(np.array(places), options.count("modes", most=1000))
    width = len(times) * len(places)
    if observations is not None and observations.outcomes.shape[1] != width:
        raise InputError(
            f"The data have {observations.outcomes.shape[1]} columns, but {len(times)} times at "
            f"{len(places)} places make {width}. Set problem.options.times and "
            "problem.options.places; a row lists every place at the first time, then the next."
        )
    initial = amplitude / math.sqrt(2) * np.eye(1, len(rates))

    def simulate(w: Tensor, theta: dict[str, Tensor]) -> Tensor:
        unit_rate, loadings, state = (
            torch.as_tensor(array, dtype=w.dtype, device=w.device)
            for array in (rates, shapes, initial)
        )
        rate = theta["conductivity"].clamp(min=1e-30)[:, None] * unit_rate
        stationary_spread = theta["noise"][:, None] * (2 * rate).rsqrt()
        snapshots = []
        for gap, shocks in zip(gaps, w.split(len(rates), dim=1), strict=True):
            change = torch.expm1(-gap * rate)
            spread = stationary_spread * (change * (-2 - change)).sqrt()
            state = torch.addcmul(state * (1 + change), spread, shocks)
            snapshots.append(state @ loadings)
        return torch.cat(snapshots, dim=1)

    return Model(
        simulate,
        noise_dim=len(rates) * len(times),
        columns=tuple(
            f"u{row * len(places) + column + 1} at t={time:g} x={place:g}"
            for row, time in enumerate(times)
            for column, place in enumerate(places)
        ),
        positive=("conductivity",),
        non_negative=("noise",),
    )
