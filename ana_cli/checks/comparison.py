"""The fit check: simulations at the answer against the data, and what the plots show of both."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from ana_cli.checks.adequacy import MOST_COLUMNS, check_fit, minor_patterns
from ana_cli.checks.distance import sliced_distance
from ana_cli.checks.monte_carlo_test import check_panel
from ana_cli.checks.neighbours import dependence_on_neighbours
from ana_cli.checks.outliers import impossible_warning, masked_rows, masked_warning, outlying_rows
from ana_cli.checks.significance import Finding
from ana_cli.checks.ties import excess_ties
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.result import FitCheck, Result
from ana_cli.sources.calls import to_numpy
from ana_cli.sources.response import PROBES, shifted
from ana_cli.sources.solver import Spent
from ana_cli.sources.source import FAULTS, Source
from ana_cli.summaries.conditioning import Conditioning, condition
from ana_cli.summaries.protocol import Summary
from ana_cli.summaries.resolution import resolution
from ana_cli.summaries.surface.discriminator import filled
from ana_cli.summaries.surface.features import RowFeatures
from ana_cli.summaries.surface.summary import ResponseSurface
from ana_cli.units import Units

ROWS = 8192, 131072  # simulated: the least and the most, and between them four for each observed
SECOND_LOOK = 8  # times as many, before a row is called impossible under a law
COPIES, COPIED_VALUES = (39, 399), 2**19  # of a panel: the least and most, and the aim for all
KEPT_ROWS, KEPT_COPIES = 4000, (20, 100)  # for the plots
MOST_LEARNT, LEAST_LEARNT = 6, 16  # columns and copies, for a likelihood to be learnt
GROSS = 1e-6  # a p-value


@dataclass(frozen=True)
class _Simulations:
    """Beside the data. Each has the context of one of the observed `rows`."""

    outcomes: Tensor
    rows: Tensor
    ours: Tensor  # the residuals of the data
    theirs: Tensor  # and of the simulations
    rounding: Tensor  # of the data, on the scale of residuals
    tolerance: float  # the simulations' own error, in their spreads
    is_out: Tensor  # for each observed row, whether no simulation comes near


def _beside_data(
    units: Units, outcomes: Tensor, rows: Tensor, conditioning: Conditioning, tolerance: float = 0.0
) -> _Simulations:
    ours = conditioning.residuals(units.observed, slice(None))
    theirs = conditioning.residuals(outcomes, rows)
    rounding = resolution(units.observed)
    if conditioning.spread is not None:
        rounding = rounding / conditioning.spread.median(dim=0).values
    is_out = outlying_rows(units.observed, outcomes, tolerance)
    if units.context is not None:
        is_out |= outlying_rows(ours, theirs, tolerance)
    return _Simulations(outcomes, rows, ours, theirs, rounding, tolerance, is_out)


def compare_with_data(
    result: Result, source: Source, unknowns: Unknowns, summary: Summary | None, noise: Noise
) -> bool:
    """Whether the check fails badly."""
    if isinstance(summary, ResponseSurface):
        return _compare_last_runs(result, summary, noise)
    # The same draws for every seed, so that the runs of a sweep differ by their fits alone.
    units, common = source.units, Noise((0,), noise.device).at("comparison")
    if units.is_panel:
        runs = source.replicate([unknowns], _copies(units, COPIES), common, spacing="independent")
        return _compare_copies(
            result, units, units.by_row(source.finite(runs, [unknowns]))[0], common
        )

    conditioning = condition(source, unknowns, noise.at("moments"))

    def simulate(size: int, noise: Noise) -> _Simulations:
        batch, inputs = source.batch(min(size, ROWS[1]), noise, unknowns.inputs)
        outcomes, tolerance = source(unknowns.draw(inputs), batch), source.problem.tolerance or 0.0
        return _beside_data(units, outcomes, batch.rows, conditioning, tolerance)

    size = max(4 * units.size, ROWS[0])
    simulations = simulate(size, common)
    if simulations.is_out.any() and unknowns.law is not None and size < ROWS[1]:
        # Where a simulator folds, outcomes pile up as at an edge, which a law's far tail may pass.
        with suppress(*FAULTS):
            more = simulate(SECOND_LOOK * size, common.at("more"))
            simulations = replace(simulations, is_out=simulations.is_out & more.is_out)
    nearby = partial(_nearby, result, source, unknowns, conditioning, noise.at("nearby"))
    return _compare_rows(result, units, simulations, noise, nearby)


def compare_runs(
    result: Result, units: Units, outcomes: Tensor, owners: Tensor, noise: Noise
) -> None:
    """With runs that are at hand, each of one whole unit."""
    if not units.is_panel:
        _compare_rows(result, units, _beside_data(units, outcomes, owners, Conditioning()), noise)
        return
    count = min(int(owners.bincount(minlength=units.count).min()), COPIES[1])
    if count >= COPIES[0]:
        copies = torch.cat([outcomes[owners == unit][:count] for unit in range(units.count)], dim=1)
        copies = copies.view(count, -1, units.width).where(~units.observed.isnan(), torch.nan)
        _compare_copies(result, units, copies, noise)


def keep_copies(
    result: Result, source: Source, unknowns: Unknowns, summary: Summary | None, noise: Noise
) -> None:
    """Of all the data: without a likelihood, a comparison of models learns one from them."""
    units = source.units
    count = min(COPIED_VALUES // 2 // (units.size * units.width), COPIES[1] * 2)
    if (
        units.width > MOST_LEARNT
        or count < LEAST_LEARNT
        or not (source.noise_dim or source.is_paid or unknowns.law)
    ):
        return
    if not isinstance(summary, ResponseSurface):
        runs = source.replicate([unknowns], count, noise, spacing="independent")
        copies = units.by_row(runs)[0]
    elif units.is_pooled:
        runs = [summary.pooled.centre.outcomes[summary.pooled.centre.ok]]
        copies = runs[0][: len(runs[0]) // units.size * units.size].view(
            -1, units.size, units.width
        )
    else:
        copies = filled(units, summary.pooled.centre).outcomes
    if len(copies) >= LEAST_LEARNT and copies.shape[1] == units.size:
        copies = copies[:count].where(~units.observed.isnan(), 0)
        if copies.isfinite().all():
            result._diagnostics.copies = to_numpy(copies)


def _compare_last_runs(result: Result, summary: ResponseSurface, noise: Noise) -> bool:
    units, sample = summary.source.units, summary.pooled.centre
    if result.status != "converged" or summary.is_borrowed:
        result.warnings.append(
            "The fit check needs runs at the estimates, and there are none. Raise budget."
        )
    elif not units.is_panel:
        features, conditioning = summary.pooled.discriminator.features, Conditioning()
        if isinstance(features, RowFeatures) and units.context is not None:
            conditioning = Conditioning(features.centre, features.spread)
        rows = noise.tensor(sample.units).expand_as(sample.ok)[sample.ok]
        simulations = _beside_data(units, sample.outcomes[sample.ok], rows, conditioning)
        return _compare_rows(result, units, simulations, noise)
    elif len(sample.u) < COPIES[0]:
        result.warnings.append(
            f"The fit check needs {COPIES[0]} copies of the data, and the runs gave "
            f"{len(sample.u)}. Raise budget."
        )
    else:
        return _compare_copies(result, units, filled(units, sample).outcomes[: COPIES[1]], noise)
    return False


def _nearby(
    result: Result,
    source: Source,
    unknowns: Unknowns,
    conditioning: Conditioning,
    noise: Noise,
) -> Tensor:
    """(points, batch, width) residuals: at the estimate, then with each scalar an error further."""
    batch, inputs = source.batch(PROBES, noise, unknowns.inputs)
    u = unknowns.draw(inputs)
    outcomes = [source(u, batch)]
    for index, estimate in enumerate(result.parameters.values()):
        if estimate.stderr and index not in source.integers:
            interval = source.intervals[index]
            step = estimate.stderr / float(interval.log_slope(u[0, index]).exp() + 1e-300)
            with suppress(*FAULTS, Spent):  # it is undefined so far out, or cannot be paid for
                moved = shifted(u, index, step if interval.is_line else min(step, 1.0))
                outcomes.append(source(moved, batch))
    return torch.stack([conditioning.residuals(one, batch.rows) for one in outcomes])


def _compare_rows(
    result: Result,
    units: Units,
    simulations: _Simulations,
    noise: Noise,
    nearby: Callable[[], Tensor] | None = None,
) -> bool:
    observations, simulated, rows = units.observations, simulations.outcomes, simulations.rows
    ours, theirs = simulations.ours, simulations.theirs
    result.distance = sliced_distance(units.observed, units.context, simulated, rows)

    contexts = {}
    if units.context is not None:
        for name, column in zip(observations.context_columns, units.context.T, strict=True):
            label = f"the previous {name}" if observations.is_series else name
            contexts[label] = column, column[rows]
    names = observations.columns
    further = list(_on_raw_outcomes(units, simulated, rows))
    further += minor_patterns(
        ours, theirs, simulations.rounding, simulations.tolerance, noise.at("minor"), nearby
    )
    steps = rows if observations.is_series else None
    on_order: list[Finding] = []
    if not observations.is_series and units.groups is None:  # else errors allow for it
        on_order += dependence_on_neighbours(units, simulated, rows)
    result.fit = check_fit(ours, theirs, names, contexts, steps, noise, further, on_order)
    result.warnings += _on_outliers(simulations.is_out, result.fit, ours, theirs, units)

    shown = noise.tensor(noise.at("shown").rng().permutation(len(rows))[:KEPT_ROWS])
    diagnostics = result._diagnostics
    diagnostics.simulated = to_numpy(simulated[shown])
    if units.context is not None:
        diagnostics.simulated_rows = to_numpy(rows[shown])
        diagnostics.observed_residuals = to_numpy(ours)
        diagnostics.simulated_residuals = to_numpy(theirs[shown])
    return result.fit.p_value < GROSS


def _on_outliers(
    is_out: Tensor, fit: FitCheck, ours: Tensor, theirs: Tensor, units: Units
) -> list[str]:
    if fit.adequate or is_out.any():
        return impossible_warning(is_out, units)
    return masked_warning(masked_rows(ours, theirs), units)


def _on_raw_outcomes(units: Units, simulated: Tensor, rows: Tensor) -> Iterator[Finding]:
    observations, observed, what = units.observations, units.observed, "the values of"
    if observations.is_series:
        assert units.context is not None
        observed, simulated = observed - units.context, simulated - units.context[rows]
        what = "the steps of"
    for index, name in enumerate(observations.columns[:MOST_COLUMNS]):
        yield from excess_ties(f"{what} {name}", observed[:, index], simulated[:, index])


def _compare_copies(result: Result, units: Units, copies: Tensor, noise: Noise) -> bool:
    observed = units.observed
    result.fit, is_gross = check_panel(units.observations, observed, copies, noise)
    is_out = outlying_rows(observed, copies.flatten(0, 1))
    result.warnings += _on_outliers(is_out, result.fit, observed, copies.flatten(0, 1), units)
    kept = copies[: _copies(units, KEPT_COPIES)]
    result._diagnostics.replicates = to_numpy(kept)

    def with_previous(x: Tensor) -> Tensor:
        x = x.where(~x.isnan(), observed.nanmean(dim=0))
        return torch.cat([x, x.roll(1, dims=-2)], dim=-1)

    some = with_previous(kept[: ROWS[1] // units.size + 1])
    rows = torch.arange(units.size, device=units.device).repeat(len(some))
    result.distance = sliced_distance(
        with_previous(observed), units.context, some.flatten(0, 1), rows
    )
    return is_gross


def _copies(units: Units, limits: tuple[int, int]) -> int:
    return min(max(COPIED_VALUES // (units.size * units.width), limits[0]), limits[1])
