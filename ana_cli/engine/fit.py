"""The fit of any source: train, describe, review, and resample."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import torch

from ana_cli.checks.review import review
from ana_cli.density.structure import NoDensity
from ana_cli.engine import describing
from ana_cli.errors import InputError, SimulatorError
from ana_cli.fitting.loop import INTERRUPTED, Training, Watcher
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Result
from ana_cli.settings import FitSettings
from ana_cli.sources.source import NotFinite, Source
from ana_cli.sources.trial import DOMAIN_ADVICE
from ana_cli.units import Units, resampled
from ana_cli.validation.support import check_support
from ana_cli.vocabulary import FINISHED


def run_fit(
    problem: Problem,
    observations: Observations,
    settings: FitSettings,
    watcher: Watcher | None = None,
    checkpoint: dict[str, Any] | None = None,
) -> Result:
    """Fit a batched simulator, going on from `checkpoint` if one is given."""
    check_support(problem, observations, settings)
    with threads(settings.threads), torch.no_grad():
        try:
            return _fit(problem, observations, settings, watcher, checkpoint)
        except NoDensity as cause:
            whole, warnings = without_density(observations, str(cause))
        result = _fit(problem, whole, settings, watcher, checkpoint)
    result._observations, result.warnings = observations, warnings + result.warnings
    return result


def without_density(observations: Observations, cause: str) -> tuple[Observations, list[str]]:
    """The rows that can be fitted all the same, and a warning if they are not all."""
    whole, because = observations.without_gaps(), f"need a likelihood, and there is none: {cause}."
    if observations.censored is not None:
        raise InputError(
            f"Censored rows {because} Set problem.censored=none, and apply the limit in the "
            "simulator, as with clamp(min=limit)."
        )
    if observations.weights is not None:
        raise InputError(
            f"Weights that are fractions, or add up to very many rows, {because} Give smaller "
            "whole numbers in problem.weights."
        )
    if not len(whole):
        raise InputError(f"Every row has a missing value. Such rows {because}")
    lost = len(observations) - len(whole)
    return whole, [f"{lost:,} row(s) with a missing value are left out. They {because}"] * bool(
        lost
    )


def _fit(
    problem: Problem,
    observations: Observations,
    settings: FitSettings,
    watcher: Watcher | None,
    checkpoint: dict[str, Any] | None,
) -> Result:
    training = _prepared(problem, observations, settings, checkpoint)
    result = conclude(training, observations, settings, watcher)
    if settings.bootstrap and result.status in FINISHED:

        def stop_asked(*_: object) -> bool:
            return watcher is not None and watcher(training.last_row(), training.checkpoint)

        _bootstrap(result, problem, observations, settings, stop_asked)
        result.total_seconds = training.seconds
    return result


def conclude(
    training: Training, observations: Observations, settings: FitSettings, watcher: Watcher | None
) -> Result:
    stop, unknowns, noise = training.run(watcher), training.answer, training.noise
    result = Result(stop.status, stop.message, _observations=observations)
    samples = describing.draw_samples(unknowns, noise)
    describing.describe_training(result, training)
    describing.describe_unknowns(result, unknowns, training.source, samples, settings)
    # A resample repeats rows, which would mislead the checks.
    if stop.status in FINISHED and settings.checks and not settings.replicate:
        review(result, training, samples, settings, noise.at("checks"))
    result.total_seconds = training.seconds
    return result


def units_for(
    problem: Problem, observations: Observations, settings: FitSettings
) -> tuple[Units, Noise]:
    """The data, or the resample that `replicate` names, and the noise of their fit."""
    noise = Noise((settings.seed, settings.replicate), _device(settings.device))
    if settings.replicate:
        observations = resampled(observations, noise.at("resample"))
    return Units(observations, noise.device, bool(problem.distributions)), noise


def _prepared(
    problem: Problem,
    observations: Observations,
    settings: FitSettings,
    checkpoint: dict[str, Any] | None = None,
) -> Training:
    units, noise = units_for(problem, observations, settings)
    try:
        return Training(Source(problem, units), settings, noise, checkpoint)
    except NotFinite as error:
        raise SimulatorError(f"{error} {DOMAIN_ADVICE}") from error


def _bootstrap(
    result: Result,
    problem: Problem,
    observations: Observations,
    settings: FitSettings,
    watcher: Watcher,
) -> None:
    """Add bands to each distribution, from the fits that `replicate=1..N` would make."""
    draws = []
    for replicate in range(1, settings.bootstrap + 1):
        training = _prepared(problem, observations, replace(settings, replicate=replicate))
        stop = training.run(watcher)
        if stop is INTERRUPTED:
            result.status, result.message = stop.status, "it was asked to stop in the bootstrap."
            return
        if stop.status in FINISHED:
            samples = describing.draw_samples(training.answer, training.noise)
            draws.append(training.source.values(samples))
    if len(draws) < settings.bootstrap:
        failed = settings.bootstrap - len(draws)
        result.warnings.append(f"{failed} bootstrap fits failed, so any bands may be too narrow.")
    if len(draws) >= 2:
        describing.describe_replicates(result, problem, draws)


def _device(name: str) -> torch.device:
    if name == "cuda" and not torch.cuda.is_available():
        raise InputError(
            "device=cuda, but torch finds no CUDA GPU. Use device=cpu, or install a CUDA build of "
            "torch on a machine with one."
        )
    return torch.device(name)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Sums depend on how they are split among threads, so a repeatable fit fixes the count."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
