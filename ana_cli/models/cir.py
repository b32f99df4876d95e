"""The Cox-Ingersoll-Ross short rate, dr = kappa (tau - r) dt + sigma sqrt(r) dW."""

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ana_cli.errors import InputError
from ana_cli.models import Model, cir_exact
from ana_cli.models.options import Options, is_number
from ana_cli.observations import Observations
from ana_cli.settings import ProblemSettings

LONGEST_SUBSTEP = 0.0125  # years
MOST_REVERSION = 0.015  # kappa h, in one substep
MOST_SUBSTEPS = 80  # unless more are asked for: one long gap must not slow every row
LOWEST_RATE = 1e-16  # keeps the slope of sqrt(r) finite
DEFAULTS = {"scheme": "milstein", "alpha": 0.5, "substeps": None, "start": None, "starts": None}


def simulate(
    w: Tensor, theta: dict[str, Tensor], context: Tensor, *, milstein: bool, alpha: float
) -> Tensor:
    """The rate theta["dt"] after `context`, in one step of length h for each column of w:

    r' = (r + kappa (tau - alpha r) h + sigma sqrt(r h) W + sigma^2 h (W^2 - 1) / 4)
         / (1 + (1 - alpha) kappa h)

    Euler's scheme has alpha = 1 and no W^2 term. Where the Feller condition fails a step can
    end below zero. The next one starts from zero and carries the deficit along, which biases
    the mean less than dropping it would.
    """
    substeps = w.shape[1]
    h = theta["dt"] / substeps
    pull = theta["kappa"] * h
    damping = 1 / (1 + (1 - alpha) * pull)
    spread = theta["sigma"] * h.sqrt()
    decay, inflow, diffusion = pull * damping, pull * damping * theta["tau"], spread * damping
    correction = 0.25 * spread * diffusion

    rate = context[:, 0]
    for shock in _shocks(w):
        level = rate.clamp(min=LOWEST_RATE)
        rate = torch.addcmul(rate + inflow - decay * level, diffusion * level.sqrt(), shock)
        if milstein:
            rate = torch.addcmul(rate, correction, shock.square() - 1)
    return rate.clamp(min=LOWEST_RATE)


def _shocks(w: Tensor) -> Tensor:
    """w as (substeps, batch), rotated so that w[:, 0] alone sets the whole Brownian increment.

    The cosine basis is orthonormal, so the law is unchanged. It puts nearly all the variance on
    the first columns, where stratified noise is most even.
    """
    substeps = w.shape[1]
    if substeps == 1:
        return w.T
    index = torch.arange(substeps, dtype=w.dtype, device=w.device)
    basis = torch.cos(math.pi / substeps * (index[:, None] + 0.5) * index)
    return (basis / basis.norm(dim=0)) @ w.T


def _reversion(observations: Observations) -> float:
    """Roughly kappa dt, from the regression of each rate on the last, less two standard errors."""
    assert observations.context is not None
    before, after = (
        rates[:, 0] - rates.mean() for rates in (observations.context, observations.outcomes)
    )
    share = min(max(1 - float(before @ after / max(before @ before, 1e-300)), 0.0), 1.0)
    return share - 2 * math.sqrt(2 * share / len(before)) - 4 / len(before)


def build(settings: ProblemSettings, observations: Observations | None) -> Model:
    options = Options(settings.options, DEFAULTS)
    if settings.context != "previous":
        raise InputError("CIR is a model of a series: leave problem.context at previous.")
    milstein = options.choice("scheme", ("milstein", "euler")) == "milstein"
    alpha = options["alpha"]
    if not (is_number(alpha) and 0 <= alpha <= 1):
        raise options.refusal("alpha", "a number from 0 to 1")

    substeps = 1
    if options.is_set("substeps"):
        substeps = options.count("substeps", most=1000)
    elif observations is not None and observations.dt is not None:
        # Rounded first, so that a step read back from a file gets the same count.
        needed = math.ceil(round(float(np.max(observations.dt)) / LONGEST_SUBSTEP, 6))
        needed = max(needed, math.ceil(_reversion(observations) / MOST_REVERSION))
        substeps = min(max(needed, 1), MOST_SUBSTEPS)

    exact_series = cir_exact.draw_path
    if options.is_set("starts"):
        starts = options.numbers("starts", above=0)
        if len(starts) != 2 or starts[0] > starts[1]:
            raise options.refusal("starts", "[low,high]")
        if options.is_set("start"):
            raise InputError("Set only one of problem.options.start and problem.options.starts.")
        exact_series = partial(cir_exact.draw_pairs, low=starts[0], high=starts[1])

    return Model(
        partial(simulate, milstein=milstein, alpha=alpha if milstein else 1.0),
        noise_dim=substeps,
        columns=("rate (fraction)",),
        positive=("kappa", "tau", "sigma"),
        start=(options.number("start", above=0),) if options.is_set("start") else None,
        exact_series=exact_series,
        reference=cir_exact.maximum_likelihood,
    )
