"""Intervals and the fit check for a response surface, from the runs that it already has."""

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ana_cli.checks.equations import Equations
from ana_cli.checks.flatness import DOUBT
from ana_cli.checks.identifiability import judge_scalars
from ana_cli.checks.intervals import sandwich
from ana_cli.checks.panels.law import law_statistics, set_law_intervals
from ana_cli.checks.panels.review import COPIES, compare_copies, free_skew
from ana_cli.checks.profiles import profile
from ana_cli.checks.review import compare_rows, run_checks
from ana_cli.checks.skew import Z95
from ana_cli.costly.answer import Answer
from ana_cli.costly.discriminator import filled
from ana_cli.costly.features import RowFeatures
from ana_cli.costly.sampler import CPU, Sampler
from ana_cli.costly.solving import PRIOR
from ana_cli.designs import design_of
from ana_cli.designs.panel import Panel
from ana_cli.moments.calibration import SURE
from ana_cli.moments.conditioning import Conditioning
from ana_cli.moments.scaling import covariance_of
from ana_cli.noise import Noise
from ana_cli.result import Result
from ana_cli.simulation.calls import to_numpy
from ana_cli.simulation.response import RESPONSE, scalar_units
from ana_cli.unknowns.state import Unknowns

SCATTERED_UNITS = 20  # observed ones, from which their own scatter is worth having
SLOPE_DOUBT = 2 * Z95**2  # as in Fieller's interval; twice, as both folds share their noise
NOTABLE_NOISE = 0.2  # the simulations' share of the variance
_LAW_DRAWS, _STEP = 4096, 0.05  # a step long enough to move many draws between components


def review(result: Result, sampler: Sampler, answer: Answer, noise: Noise) -> None:
    checks = {}
    if sampler.problem.scalars:
        checks["intervals"] = partial(_check_scalars, result, sampler, answer)
    if sampler.problem.distributions:
        checks["intervals of the law"] = partial(_check_law, result, sampler, answer)
        if sampler.layout.is_panel:
            checks["parameters of each group"] = partial(_describe_groups, result, sampler, answer)
    run_checks(result, checks | {"fit check": partial(_compare, result, sampler, answer)}, noise)
    surface = answer.surface
    ratio = len(surface.observed) / surface.effective(answer.point.law)
    if ratio / (1 + ratio) > NOTABLE_NOISE:
        result.warnings.append(
            f"So few runs make the errors {math.sqrt(1 + ratio):.2g} times those that the data "
            "alone would leave. The intervals allow for that. Raise budget to narrow them."
        )


def _covariances(sampler: Sampler, answer: Answer) -> tuple[Tensor, Tensor]:
    """Of the gap: with the data's own scatter, and with the model's."""
    surface, seen = answer.surface, sampler.layout.observations
    units = len(surface.observed)
    lever = surface.offset(answer.point) - surface.mean_offset
    noise = surface.covariance / surface.effective(answer.point.law)
    noise = noise + (surface.slope_noise @ lever.square()).diag()
    own = covariance_of(surface.observed) / max(units - surface.observed.shape[1], 1)
    if seen.groups is not None and not sampler.layout.is_panel:
        own = design_of(seen.take(np.flatnonzero(surface.compared)), CPU).covariance_of_mean(
            surface.observed, 1
        )
    by_model = surface.covariance / units
    own = own if units >= SCATTERED_UNITS else by_model
    # A slope that is too steep by chance would make the errors too small.
    doubts = surface.slope_noise.mean(dim=0) / (surface.slopes.square().sum(dim=0) + 1e-300)
    factor = 1 + SLOPE_DOUBT * float(doubts.median().nan_to_num(0).clamp(max=1))
    return factor * (own + noise), factor * (by_model + noise)


def _check_scalars(result: Result, sampler: Sampler, answer: Answer, _: Noise) -> None:
    surface, space, scalars = answer.surface, sampler.space, answer.point.scalars
    count = len(scalars)
    # Combinations to which no change in the law responds.
    of_law = surface.jacobian(answer.point)[0][:, count:]
    beside = torch.linalg.qr(of_law, "complete").Q[:, -count:]
    halves = _give_or_take(beside.T @ surface.slopes, beside.square().T @ surface.slope_noise)
    covariance, by_model = (beside.T @ one @ beside for one in _covariances(sampler, answer))
    per_scalar = beside.T @ surface.slopes @ torch.linalg.inv(surface.axes)
    units = scalar_units(space, scalars, surface.axes.norm(dim=1))
    equations = Equations(
        -beside.T @ surface.gap(answer.point),
        surface.observed @ beside,
        surface.axes,
        halves,
        lambda axes, _: halves @ torch.linalg.solve(surface.axes, axes),
        covariance,
        by_model,
        torch.zeros_like(by_model),
        lambda points: points @ per_scalar.T,
        units,
        is_smooth=False,
    )
    errors, names = sandwich(space, scalars, equations), space.problem.scalars
    curves = [profile(space, equations, scalars, index, errors) for index in range(count)]
    result._diagnostics.profiles = dict(zip(names, map(to_numpy, curves), strict=True))
    skews = [
        free_skew(*each) for each in zip(space.intervals, scalars, errors.stderr, strict=False)
    ]
    freedom = int(sampler.observed.isfinite().sum()) - count
    result.parameters, warnings = judge_scalars(
        space,
        space.rounded(scalars),
        RESPONSE * units,
        errors,
        errors.stderr,
        curves,
        skews,
        freedom,
    )
    result.warnings += warnings
    if errors.flat:
        result.warnings.append(
            "The runs may also be too few to show a weak effect. Raise budget to tell."
        )
    result.correlation = errors.correlation_of(result.parameters)


def _give_or_take(slopes: Tensor, noise: Tensor) -> Tensor:
    """Two estimates that differ as the noise says, along each singular direction."""
    turns = torch.linalg.svd(slopes).Vh
    doubt = SURE / (2 * DOUBT) * (turns.square() @ noise.mean(dim=0)).sqrt() @ turns
    return torch.stack([slopes + doubt, slopes - doubt])


def _check_law(result: Result, sampler: Sampler, answer: Answer, noise: Noise) -> None:
    """By the delta method. What the runs leave open is as wide as the prior of a move."""
    surface, point = answer.surface, answer.point
    assert point.law is not None
    slopes = surface.jacobian(point)[0]
    own, by_model = _covariances(sampler, answer)
    identity = torch.ones_like(slopes[0]).diag()
    inputs = noise.even_normal(_LAW_DRAWS, point.law.inputs)

    def statistics(move: Tensor) -> Tensor:
        at = surface.moved(point, move)
        return law_statistics(
            result, sampler.space.values(Unknowns(at.scalars, at.law).draw(inputs))
        )

    here, step = statistics(0 * identity[0]), _STEP
    changes = torch.stack([statistics(step * m) - statistics(-step * m) for m in identity], 2) / (
        2 * step
    )
    variances = []
    for covariance in (own, by_model):
        information = slopes.T @ torch.linalg.pinv(covariance, hermitian=True) @ slopes
        inverse = torch.linalg.inv(information + identity / PRIOR**2)
        variances.append(((changes @ inverse) * changes).sum(dim=2))
    units = max(round(1 / (1 / len(surface.observed) + 1 / len(surface.simulated))), 4)
    set_law_intervals(result, sampler.space, here, torch.maximum(*variances).sqrt(), units, True)


def _describe_groups(result: Result, sampler: Sampler, answer: Answer, _: Noise) -> None:
    """Each group's simulations, adjusted by regression to its own data (Beaumont et al., 2002)."""
    sample, find = (
        filled(sampler, answer.centre),
        answer.discriminator.own_parameters,
    )
    if len(sample.u) < 2 * (len(sampler.problem.distributions) + 2):
        return
    x = (
        find(sample.outcomes, sample.units) - find(sampler.observed[None], sample.units)
    ).transpose(0, 1)
    u = sample.u.transpose(0, 1)
    centred = x - x.mean(dim=1, keepdim=True)
    adjusted = u - x @ torch.linalg.pinv(centred) @ u
    values = sampler.space.values(adjusted)
    for name in sampler.problem.distributions:
        draws = values[name]
        ends = draws.quantile(draws.new_tensor([0.025, 0.975]), dim=1).T
        table = torch.column_stack([draws.mean(dim=1), draws.std(dim=1), ends])
        result._diagnostics.group_parameters[name] = to_numpy(table)


def _compare(result: Result, sampler: Sampler, answer: Answer, noise: Noise) -> None:
    layout, sample = sampler.layout, answer.centre
    if not answer.has_settled or answer.is_borrowed:
        result.warnings.append(
            "The fit check needs runs at the estimates, and there are none. Raise budget."
        )
    elif not layout.is_panel:
        features = answer.discriminator.features
        assert isinstance(features, RowFeatures)
        has_context = layout.observations.context is not None
        conditioning = (
            Conditioning(features.centre, features.spread) if has_context else Conditioning()
        )
        rows = noise.tensor(sample.units).expand_as(sample.ok)[sample.ok]
        design = design_of(layout.observations, CPU)
        compare_rows(result, design, sample.outcomes[sample.ok], rows, conditioning, noise)
    elif len(sample.u) < COPIES[0]:
        result.warnings.append(
            f"The fit check needs {COPIES[0]} copies of the data, and the runs gave "
            f"{len(sample.u)}. Raise budget."
        )
    else:
        copies = filled(sampler, sample).outcomes[: COPIES[1]]
        compare_copies(result, Panel(layout.observations, CPU), copies, noise)
