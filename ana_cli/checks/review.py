"""Run every check on a finished fit, and put what they find into its result."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from ana_cli.checks.adequacy import MOST_COLUMNS, check_fit, minor_patterns
from ana_cli.checks.curvature import widening
from ana_cli.checks.distance import sliced_distance
from ana_cli.checks.equations import of_scalars, of_scalars_beside_law
from ana_cli.checks.flatness import sharpened
from ana_cli.checks.game_errors import game_errors
from ana_cli.checks.identifiability import judge_scalars
from ana_cli.checks.influence import dominant_rows
from ana_cli.checks.intervals import sandwich
from ana_cli.checks.law_bands import describe_errors
from ana_cli.checks.neighbours import dependence_on_neighbours
from ana_cli.checks.profiled import judge_profiled
from ana_cli.checks.profiles import profile
from ana_cli.checks.responsiveness import arbitrary_statistics, unresponsive
from ana_cli.checks.rivals import second_optimum
from ana_cli.checks.significance import Finding
from ana_cli.checks.skew import skews
from ana_cli.checks.ties import excess_ties
from ana_cli.designs import Design
from ana_cli.errors import SimulatorError
from ana_cli.methods.loop import Training
from ana_cli.moments.conditioning import Conditioning, condition
from ana_cli.moments.resolution import resolution
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.result import Result
from ana_cli.settings import FitSettings
from ana_cli.simulation.calls import to_numpy
from ana_cli.simulation.response import PROBES, difference_steps, shifted
from ana_cli.simulation.simulator import NotFinite, Simulator
from ana_cli.unknowns.law_errors import LawErrors
from ana_cli.unknowns.mixture import Mixture
from ana_cli.unknowns.state import Unknowns

NOTABLE_MASS = 0.05
_PLOTTED = 4000


def review(
    result: Result, training: Training, samples: Tensor, settings: FitSettings, noise: Noise
) -> None:
    simulator, unknowns, checks = training.simulator, training.answer, {}
    assert isinstance(simulator, Simulator)
    errors = training.trainer.errors
    if errors is not None and errors.of_scalars is not None and errors.flat is not None:
        found = errors.of_scalars, errors.flat
        checks["intervals"] = partial(judge_profiled, result, simulator, unknowns, *found)
    elif len(unknowns.scalars):
        checks["intervals"] = partial(_check_scalars, result, training, settings)
    if unknowns.law is not None:
        checks["check of the law"] = partial(_check_law, result, simulator, unknowns, samples)
    if errors is not None or isinstance(unknowns.law, Mixture):
        checks["bands"] = partial(_set_bands, result, simulator, unknowns, samples, errors)
    checks["fit check"] = partial(_compare_with_data, result, simulator, unknowns)
    run_checks(result, checks, noise)


def run_checks(result: Result, checks: Mapping[str, Callable[[Noise], None]], noise: Noise) -> None:
    """A check that cannot run leaves a warning: the estimates are not lost, nor trusted blindly."""
    for name, check in checks.items():
        try:
            check(noise.at(name))
        except (NotFinite, SimulatorError, torch.linalg.LinAlgError) as error:
            result.warnings.append(f"The {name} could not be worked out. {error}")


def _check_scalars(result: Result, training: Training, settings: FitSettings, noise: Noise) -> None:
    simulator, unknowns, limit = training.simulator, training.answer, settings.solved.simulations
    assert isinstance(simulator, Simulator)
    scalars, names = unknowns.scalars, simulator.problem.scalars
    steps = difference_steps(simulator, unknowns, noise.at("steps"))
    if unknowns.law is None:
        solved = training.trainer.score
        equations = of_scalars(simulator, scalars, solved, limit, noise.at("equations"))
    else:
        equations = of_scalars_beside_law(simulator, unknowns, steps, limit, noise.at("equations"))
    equations = sharpened(equations)
    errors = plain = sandwich(simulator, scalars, equations)
    if len(scalars) > 1 and equations.is_smooth and not errors.flat:
        factors = widening(simulator, equations, scalars, errors.stderr)
        errors = replace(errors, stderr=factors * errors.stderr)
    curves = []
    for index, name in enumerate(names):
        curves.append(profile(simulator, equations, scalars, index, errors))
        result._diagnostics.profiles[name] = to_numpy(curves[-1])
    assert result._observations is not None
    dominated = dominant_rows(errors.influence, names, result._observations)
    # Errors that one row has blown up say nothing of what such data can determine.
    telling = errors.by_model if dominated else errors.stderr
    result.parameters, warnings = judge_scalars(
        simulator,
        scalars,
        steps,
        errors,
        telling,
        curves,
        skews(simulator, equations, scalars, plain),
        simulator.design.size - len(scalars),
    )
    result.warnings += dominated + warnings
    if unknowns.law is None and solved and not errors.flat and not simulator.integers:
        result.warnings += second_optimum(simulator, scalars, errors.stderr, solved[1], noise)
    result.correlation = errors.correlation_of(result.parameters)


def _check_law(
    result: Result, simulator: Simulator, unknowns: Unknowns, samples: Tensor, noise: Noise
) -> None:
    flags = unresponsive(simulator, unknowns, samples, noise)
    for name, flagged in zip(simulator.problem.distributions, flags, strict=True):
        law, index = result.distributions[name], simulator.problem.unknowns.index(name)
        law.unresponsive_mass = float(flagged.double().mean())
        law.arbitrary = arbitrary_statistics(
            simulator, samples, index, flagged, law.quantiles, noise
        )
        result._diagnostics.unresponsive[name] = to_numpy(flagged)
        if law.unresponsive_mass > NOTABLE_MASS:
            levels = [f"{float(level):.0%}" for level in law.arbitrary if level in law.quantiles]
            quantiles = f", and so are its quantiles at {', '.join(levels)}" if levels else ""
            result.warnings.append(
                f"{law.unresponsive_mass:.0%} of the law of {name} lies where the simulator no "
                "longer responds to it. The data give that share, but not where it lies, so its "
                f"mean and spread are arbitrary{quantiles}."
            )


def _set_bands(
    result: Result,
    simulator: Simulator,
    unknowns: Unknowns,
    samples: Tensor,
    errors: LawErrors | None,
    noise: Noise,
) -> None:
    errors = errors or game_errors(simulator, unknowns, samples, noise)
    describe_errors(result, simulator, errors, simulator.design.size)


def _compare_with_data(
    result: Result, simulator: Simulator, unknowns: Unknowns, noise: Noise
) -> None:
    # The same draws for every seed, so that the runs of a sweep differ by their fits alone.
    common = Noise((0,), noise.device).at("comparison")
    size = min(max(4 * simulator.design.size, 8192), 131072)
    batch, inputs = simulator.batch(size, common, unknowns.inputs)
    simulated = simulator(unknowns.draw(inputs), batch)
    conditioning = condition(simulator, unknowns, noise.at("moments"))
    tolerance = simulator.problem.tolerance or 0.0
    nearby = partial(_nearby, result, simulator, unknowns, conditioning, noise.at("nearby"))
    design = simulator.design
    compare_rows(result, design, simulated, batch.rows, conditioning, noise, tolerance, nearby)


def _nearby(
    result: Result,
    simulator: Simulator,
    unknowns: Unknowns,
    conditioning: Conditioning,
    noise: Noise,
) -> Tensor:
    """(points, batch, width) residuals: at the estimate, then with each scalar an error further."""
    batch, inputs = simulator.batch(PROBES, noise, unknowns.inputs)
    u = unknowns.draw(inputs)
    outcomes = [simulator(u, batch)]
    for index, estimate in enumerate(result.parameters.values()):
        if estimate.stderr and index not in simulator.integers:
            interval = simulator.intervals[index]
            step = estimate.stderr / float(interval.log_slope(u[0, index]).exp() + 1e-300)
            with suppress(NotFinite, SimulatorError):  # it is undefined so far out
                moved = shifted(u, index, step if interval.is_line else min(step, 1.0))
                outcomes.append(simulator(moved, batch))
    return torch.stack([conditioning.residuals(one, batch.rows) for one in outcomes])


def compare_rows(
    result: Result,
    design: Design,
    simulated: Tensor,
    rows: Tensor,
    conditioning: Conditioning,
    noise: Noise,
    tolerance: float = 0.0,
    nearby: Callable[[], Tensor] | None = None,
) -> None:
    """The fit check and its plots. Each simulation has the context of one of the `rows`."""
    observations = result._observations
    assert observations is not None
    result.distance = sliced_distance(design.observed, design.context, simulated, rows)

    ours = conditioning.residuals(design.observed, slice(None))
    theirs = conditioning.residuals(simulated, rows)
    contexts = {}
    if design.context is not None:
        for name, column in zip(observations.context_columns, design.context.T, strict=True):
            label = f"the previous {name}" if observations.is_series else name
            contexts[label] = column, column[rows]
    names = observations.columns
    further = list(_on_raw_outcomes(observations, design, simulated, rows))
    rounding = resolution(design.observed)
    if conditioning.spread is not None:
        rounding = rounding / conditioning.spread.median(dim=0).values
    further += minor_patterns(ours, theirs, rounding, tolerance, noise.at("minor"), nearby)
    steps = rows if observations.is_series else None
    on_order: list[Finding] = []
    if not observations.is_series and design.groups is None:  # else errors allow for it
        on_order += dependence_on_neighbours(design, simulated, rows)
    result.fit = check_fit(ours, theirs, names, contexts, steps, noise, further, on_order)

    shown = noise.tensor(noise.at("shown").rng().permutation(len(rows))[:_PLOTTED])
    diagnostics = result._diagnostics
    diagnostics.simulated = to_numpy(simulated[shown])
    if design.context is not None:
        diagnostics.simulated_rows = to_numpy(rows[shown])
        diagnostics.observed_residuals = to_numpy(ours)
        diagnostics.simulated_residuals = to_numpy(theirs[shown])


def _on_raw_outcomes(
    observations: Observations, design: Design, simulated: Tensor, rows: Tensor
) -> Iterator[Finding]:
    observed, what = design.observed, "the values of"
    if observations.is_series:
        assert design.context is not None
        observed, simulated = observed - design.context, simulated - design.context[rows]
        what = "the steps of"
    for index, name in enumerate(observations.columns[:MOST_COLUMNS]):
        yield from excess_ties(f"{what} {name}", observed[:, index], simulated[:, index])
