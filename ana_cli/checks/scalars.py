"""From a fit's equations to the scalars' errors, intervals and profiles."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.checks.flatness import sharpened
from ana_cli.checks.identifiability import judge_scalars
from ana_cli.checks.influence import DOMINANT
from ana_cli.checks.intervals import Errors, sandwich
from ana_cli.checks.likelihood_ratio import EDGE_FALLS, band_covariance, profiles
from ana_cli.checks.profiles import profile, smoothed
from ana_cli.checks.skew import Z95, skews
from ana_cli.laws.space import Space
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.result import Result
from ana_cli.runs.wording import listed
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.response import RESPONSE, effect_scales
from ana_cli.sources.solver import SolverSource
from ana_cli.sources.source import Source
from ana_cli.summaries.equations import Equations
from ana_cli.vectors import spans


@dataclass(frozen=True)
class Judgement:
    space: Space
    point: Tensor
    equations: Equations
    errors: Errors
    loose: list[str]  # warnings of what the data leave open, which hold only at a true optimum
    others: list[str]


def judge(
    result: Result, source: Source, space: Space, point: Tensor, equations: Equations
) -> Judgement:
    """Only the leading entries of the point are the user's scalars. The rest describe a law."""
    names, equations = source.problem.scalars, sharpened(equations)
    errors = sandwich(space, point, equations)
    freedom = (source.units.values if source.units.is_panel else source.units.size) - len(point)
    curves, values = [point.new_zeros(0, 2)] * len(names), space.stacked(point).tolist()
    shapes = zip(
        skews(source, space, equations, point, errors), values, errors.stderr.tolist(), strict=True
    )
    ends = [skew.ends(value, stderr, freedom) for skew, value, stderr in shapes]
    if equations.mean is not None:
        curves = [profile(space, equations, point, index, errors) for index in range(len(names))]
    # Errors that one unit has blown up say nothing of what such data can determine.
    telling = errors.by_model if errors.influence.abs().max() > DOMINANT else errors.stderr
    rough: list[str] = []
    if equations.likelihood is not None:
        if len(point) == len(names):
            steps = torch.cat([0 * point[None], (top := equations.likelihood[1]).axes.T])
            covariance = band_covariance(*equations.likelihood, equations.scales)
            result._diagnostics.error_points = to_numpy(space.stacked(top.point + steps))
            result._diagnostics.error_covariance = to_numpy(covariance)
        exact = profiles(*equations.likelihood, space, equations.scales, errors, len(names))
        for index, one in enumerate(exact):
            if one is None or one.is_rough:
                rough += [names[index]] * all(index not in group for group in errors.flat)
            if one is None:
                continue
            (low, high), curves[index] = one.ends, smoothed(one.curve)
            ends[index] = [low, high]
            if one.is_pinned:  # its error is exponential, and the information says nothing of it
                errors.stderr[index] = (high - low) / EDGE_FALLS[0]
            elif not {low, high} & {*space.intervals[index].ends}:
                # The information knows of no bound that stops the others from following.
                most = max(high - values[index], values[index] - low) / Z95
                for one_kind in (errors.stderr, telling):
                    one_kind[index].clamp_(max=most)
    result._diagnostics.profiles = {
        name: to_numpy(curve) for name, curve in zip(names, curves, strict=True) if len(curve)
    }
    result.parameters, loose, others = judge_scalars(
        space, point, equations, errors, telling, curves, ends
    )
    if rough and isinstance(source, SolverSource):
        others.append(
            f"The intervals of {listed(spans(rough))} rest on the curvature at the answer, as too "
            "few runs were left to fit the others again. A larger budget allows that."
        )
    result.correlation = errors.correlation_of(result.parameters)
    return Judgement(space, point, equations, errors, loose, others)


def equations_of_profile(
    source: Source, unknowns: Unknowns, covariance: Tensor, flat: Tensor, noise: Noise
) -> Equations:
    """For scalars whose `covariance` in u comes from an inversion's profile likelihood.

    The law can make up for the moves in the columns of `flat`, so those get no slope.
    """
    scalars = unknowns.scalars
    steps = RESPONSE * effect_scales(source, unknowns, noise, only=len(scalars))
    unseen = torch.linalg.qr(flat / steps[:, None]).Q
    slopes = torch.ones_like(steps).diag() - unseen @ unseen.T
    covariance = slopes @ (covariance / steps / steps[:, None]) @ slopes
    return Equations(
        0 * steps,
        0 * steps[None],
        steps.diag(),
        slopes.expand(2, -1, -1),
        covariance,
        covariance,
        source.long_moves(scalars, steps / RESPONSE),
        from_law=0 * covariance,
        rounding=1e-6,
    )
