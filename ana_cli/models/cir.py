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
from ana_cli.sources.calls import to_numpy

LONGEST_SUBSTEP = 0.0125  # years
MOST_REVERSION = 0.015  # kappa h, in one substep
MOST_SUBSTEPS = 80  # unless more are asked for: one long gap must not slow every row
LOWEST_RATE = 1e-16  # keeps the slope of sqrt(r) finite
NEAR_ZERO = 0.01  # the share of rates within one step's reach of zero at which Milstein's errs
GAMMA_NODES, GAMMA_REACH = 1024, 8.0  # of a table of quantiles, over that many normal spreads
DEFAULTS = {"scheme": "auto", "alpha": 0.5, "substeps": None, "start": None, "starts": None}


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


def simulate_exactly(w: Tensor, theta: dict[str, Tensor], context: Tensor) -> Tensor:
    """One draw of the transition, a scaled noncentral chi-square, from four columns of w.

    For any degrees of freedom d and noncentrality c it is a central chi-square with d degrees,
    plus (Z1 + sqrt(c - 2 E))^2 + Z2^2 if an exponential E is below c / 2.
    """
    kappa, variance, reversion = theta["kappa"], theta["sigma"] ** 2, theta["kappa"] * theta["dt"]
    scale = -variance * torch.expm1(-reversion) / (4 * kappa)
    left = context[:, 0] * torch.exp(-reversion) / scale + 2 * torch.special.log_ndtr(w[:, 2])
    carried = ((w[:, 0] + left.clamp(min=0).sqrt()) ** 2 + w[:, 3] ** 2).where(left > 0, 0)
    inflow = 2 * _gamma(2 * kappa * theta["tau"] / variance, w[:, 1])
    return (scale * (carried + inflow)).clamp(min=LOWEST_RATE)


def _gamma(shape: Tensor, z: Tensor) -> Tensor:
    """Quantiles at ndtr(z). They are slow, so rows that share a shape share a table."""
    from scipy.special import gammaincinv, ndtr

    def quantiles(a: Tensor, at: Tensor) -> Tensor:
        return z.new_tensor(gammaincinv(to_numpy(a), ndtr(to_numpy(at))))

    z = z.clamp(-GAMMA_REACH, GAMMA_REACH)
    shapes, of_row = shape.unique_consecutive(return_inverse=True)
    if len(shapes) * GAMMA_NODES > len(z):
        return quantiles(shape, z)
    nodes = torch.linspace(-GAMMA_REACH, GAMMA_REACH, GAMMA_NODES, dtype=z.dtype, device=z.device)
    table = quantiles(shapes[:, None], nodes)
    place = (z + GAMMA_REACH) / (nodes[1] - nodes[0])
    below = place.long().clamp(max=GAMMA_NODES - 2)
    return torch.lerp(table[of_row, below], table[of_row, below + 1], place - below)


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


def _comes_near_zero(observations: Observations | None) -> bool:
    """As beyond the Feller limit, where substeps converge too slowly to be of use."""
    if observations is None or observations.context is None or observations.dt is None:
        return False
    before, after, dt = observations.context[:, 0], observations.outcomes[:, 0], observations.dt
    variance = np.sum((after - before) ** 2) / np.sum(before * dt)
    return bool(np.mean(before < variance * dt) > NEAR_ZERO)


def build(settings: ProblemSettings, observations: Observations | None) -> Model:
    options = Options(settings.options, DEFAULTS)
    if settings.context != "previous":
        raise InputError("CIR is a model of a series: leave problem.context at previous.")
    scheme = options.choice("scheme", ("auto", "milstein", "euler", "exact"))
    if scheme == "exact" and options.is_set("substeps"):
        raise InputError("problem.options.scheme=exact takes no substeps. Leave them out.")
    if scheme == "auto":
        is_exact = not options.is_set("substeps") and _comes_near_zero(observations)
        scheme = "exact" if is_exact else "milstein"
    milstein = scheme == "milstein"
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

    in_substeps = partial(simulate, milstein=milstein, alpha=alpha if milstein else 1.0)
    return Model(
        simulate_exactly if scheme == "exact" else in_substeps,
        noise_dim=4 if scheme == "exact" else substeps,
        columns=("rate (fraction)",),
        positive=("kappa", "tau", "sigma"),
        start=(options.number("start", above=0),) if options.is_set("start") else None,
        exact_series=exact_series,
        reference=cir_exact.maximum_likelihood,
    )
