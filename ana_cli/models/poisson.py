"""The Poisson equation -(a u')' = 1 on (0, 1), u(0) = u(1) = 0, with a dip in its coefficient:

a(x) = 1 - 0.9 exp(-(x - mu)^2 / (2 sigma^2))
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

DEFAULT_NODES = 100
DIP = 0.9
LOWEST_EXPONENT = -40.0  # below it a(x) rounds to 1, and exp() heads for slow denormals
NARROWEST = 1e-5  # a narrower dip falls between the nodes of any allowed grid


def increments(mu: Tensor, sigma: Tensor, nodes: int) -> Tensor:
    """u[j+1] - u[j] of the central difference scheme, as (batch, nodes + 1).

    The scheme says that the flux a u' at the midpoints is c - x. So the increments are
    h (c - x) / a, and c is what makes them sum to zero: no tridiagonal solve is needed.
    """
    h = 1 / (nodes + 1)
    x = (torch.arange(nodes + 1, dtype=mu.dtype, device=mu.device) + 0.5) * h
    powers = torch.stack([torch.ones_like(x), x, x * x])
    # The exponent is a quadratic in x, so one matrix product gives it, and its gradient.
    curvature = -0.5 / sigma.square().clamp(min=NARROWEST**2)
    slope = curvature * mu
    exponent = torch.stack([slope * mu + math.log(DIP), -2 * slope, curvature], dim=1) @ powers
    minus_inverse = exponent.clamp_(min=LOWEST_EXPONENT).exp_().sub(1).reciprocal_()
    sums = minus_inverse @ powers[:2].T
    return (h * x - h * sums[:, 1:] / sums[:, :1]).mul_(minus_inverse)


def build(settings: ProblemSettings, observations: Observations | None) -> Model:
    options = Options(settings.options, {"nodes": None, "sensors": None})
    sensors = options.numbers("sensors", 0, 1) if options.is_set("sensors") else None
    width = None if observations is None else observations.outcomes.shape[1]
    if options.is_set("nodes"):
        nodes = options.count("nodes", most=10_000)
    else:
        nodes = DEFAULT_NODES if sensors or width is None else width
    if sensors:
        columns = tuple(f"u{index + 1} at x={place:g}" for index, place in enumerate(sensors))
    else:
        columns = tuple(f"u{index + 1}" for index in range(nodes))
    if width not in (None, len(columns)):
        key = "sensors" if sensors else "nodes"
        raise InputError(
            f"The data have {width} columns, but problem.options.{key} asks for {len(columns)}. "
            "Change it, or pick the columns with data.columns."
        )

    unknowns = [*settings.scalars, *settings.distributions]
    noisy = "noise" in unknowns or bool(settings.values.get("noise"))
    # Linear interpolation at a sensor takes every increment to its left, and part of the next.
    shares = np.clip(np.array(sensors or []) * (nodes + 1) - np.arange(nodes + 1)[:, None], 0, 1)

    def simulate(w: Tensor, theta: dict[str, Tensor]) -> Tensor:
        steps = increments(theta["mu"], theta["sigma"], nodes)
        if sensors:
            u = steps @ torch.as_tensor(shares, dtype=steps.dtype, device=steps.device)
        else:
            u = steps.cumsum(dim=1)[:, :-1]
        return torch.addcmul(u, theta["noise"][:, None], w) if noisy else u

    return Model(
        simulate,
        noise_dim=len(columns) if noisy else 0,
        columns=columns,
        positive=("sigma",),
        non_negative=("noise",),
    )
