"""Run every check on a fit to trajectories or groups."""

import math
from functools import cache

import torch
from torch import Tensor

from ana_cli.checks.distance import sliced_distance
from ana_cli.checks.flatness import sharpened
from ana_cli.checks.identifiability import judge_scalars
from ana_cli.checks.intervals import sandwich
from ana_cli.checks.panels.adequacy import check_panel
from ana_cli.checks.panels.equations import of_panel
from ana_cli.checks.panels.law import describe_law
from ana_cli.checks.panels.members import describe_members
from ana_cli.checks.profiles import profile
from ana_cli.checks.review import run_checks
from ana_cli.checks.skew import STEEPEST, Skew
from ana_cli.designs.panel import Panel
from ana_cli.methods.loop import Training
from ana_cli.methods.solved.panel_estimator import PanelEstimator, PanelScore
from ana_cli.methods.solved.scoring import FisherScoring
from ana_cli.moments.calibration import Calibration
from ana_cli.noise import Noise
from ana_cli.result import Result
from ana_cli.settings import FitSettings
from ana_cli.simulation.calls import to_numpy
from ana_cli.simulation.response import RESPONSE
from ana_cli.unknowns.bounds import Interval

COPIES, COPIED_VALUES = (39, 399), 2**19  # the least and most of the data, and the aim for all
KEPT_COPIES = 20, 100  # for the plots


def review_panel(
    result: Result, training: Training, samples: Tensor, settings: FitSettings, noise: Noise
) -> None:
    trainer = training.trainer
    assert isinstance(trainer, FisherScoring) and isinstance(trainer.estimator, PanelEstimator)
    estimator, point = trainer.estimator, trainer.estimator.space.rounded(trainer.point)
    panel = estimator.simulator.panel

    @cache
    def solved() -> tuple[PanelScore, Calibration]:
        return trainer.score or estimator.score(point, trainer.calibration, True)

    def compare(_: Noise) -> None:
        # The same draws for every seed, so that the runs of a sweep differ by their fits alone.
        common, count = Noise((0,), noise.device).at("comparison"), _copies(panel, COPIES)
        copies = panel.by_row(estimator.copies(point, trainer.calibration, count, common))
        compare_copies(result, panel, copies, common)

    checks = {"intervals": lambda at: _check_unknowns(result, estimator, point, *solved(), at)}
    if estimator.population.size:
        checks["parameters of each group"] = lambda _: describe_members(
            result, estimator, point, trainer.calibration
        )
    run_checks(result, checks | {"fit check": compare}, noise)


def _check_unknowns(
    result: Result,
    estimator: PanelEstimator,
    point: Tensor,
    score: PanelScore,
    known: Calibration,
    noise: Noise,
) -> None:
    space, panel, own = estimator.space, estimator.simulator.panel, estimator.population.scalars
    equations = sharpened(of_panel(estimator, point, score, known, noise))
    errors, names = sandwich(space, point, equations), space.problem.scalars[:own]
    curves = [profile(space, equations, point, index, errors) for index in range(own)]
    result._diagnostics.profiles = dict(zip(names, map(to_numpy, curves), strict=True))
    skews = [free_skew(*each) for each in zip(space.intervals, point, errors.stderr, strict=True)]
    freedom = sum(int(block.seen.sum()) for block in panel.blocks) - len(point)
    steps = RESPONSE * equations.units
    result.parameters, warnings = judge_scalars(
        space, point, steps, errors, errors.stderr, curves, skews, freedom
    )
    result.warnings += warnings
    result.correlation = errors.correlation_of(result.parameters)
    if estimator.population.size:
        describe_law(result, estimator, point, known, errors, noise)


def free_skew(interval: Interval, u: Tensor, stderr: Tensor) -> Skew:
    """Symmetric in the free coordinate, as far as second order holds."""
    slopes = interval.log_slope(u + u.new_tensor([-1e-3, 0, 1e-3]))
    growth = float((slopes[2] - slopes[0]) / 2e-3 * stderr / slopes[1].exp())
    return Skew(min(max(growth, -STEEPEST), STEEPEST) if math.isfinite(growth) else 0.0)


def compare_copies(result: Result, panel: Panel, copies: Tensor, noise: Noise) -> None:
    observed = panel.by_row(panel.observed)[0]
    result.fit = check_panel(panel.observations, observed, copies, noise)
    kept = copies[: _copies(panel, KEPT_COPIES)]
    result._diagnostics.replicates = to_numpy(kept)

    def with_previous(x: Tensor) -> Tensor:
        x = x.where(~x.isnan(), observed.nanmean(dim=0))
        return torch.cat([x, x.roll(1, dims=-2)], dim=-1)

    some, context = with_previous(kept[: 2**17 // panel.rows + 1]), panel.observations.context
    rows = torch.arange(panel.rows, device=panel.device).repeat(len(some))
    given = None if context is None else noise.tensor(context)
    result.distance = sliced_distance(with_previous(observed), given, some.flatten(0, 1), rows)


def _copies(panel: Panel, limits: tuple[int, int]) -> int:
    return min(max(COPIED_VALUES // (panel.rows * panel.width), limits[0]), limits[1])
