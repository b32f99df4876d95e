"""One fit from start to finish: try the simulator, train, check."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

from ana_cli import summaries
from ana_cli.checks.panels.review import review_panel
from ana_cli.checks.review import review
from ana_cli.designs import design_of, resampled
from ana_cli.designs.panel import Panel
from ana_cli.errors import InputError, SimulatorError
from ana_cli.methods.loop import INTERRUPTED, Training, Watcher
from ana_cli.noise import Noise
from ana_cli.observations import Observations
from ana_cli.problem import Problem
from ana_cli.result import Result
from ana_cli.settings import FitSettings
from ana_cli.simulation.panel import PanelSimulator
from ana_cli.simulation.preflight import DOMAIN_ADVICE
from ana_cli.simulation.simulator import NotFinite, Simulator
from ana_cli.vocabulary import FINISHED

__all__ = ["Watcher", "check_request", "run_fit", "threads"]


def run_fit(
    problem: Problem,
    observations: Observations,
    settings: FitSettings,
    watcher: Watcher | None = None,
    checkpoint: dict[str, Any] | None = None,
) -> Result:
    """Fit, going on from `checkpoint` if one is given."""
    check_request(problem, observations, settings)
    with threads(settings.threads), torch.no_grad():
        training, simulator, noise = _prepare(
            problem, observations, settings, settings.replicate, checkpoint
        )
        stop, unknowns = training.run(watcher), training.answer
        result = Result(stop.status, stop.message, _observations=observations)
        result._versions = summaries.versions()
        samples = summaries.draw_samples(unknowns, noise)
        summaries.describe_training(result, training)
        summaries.describe_unknowns(result, unknowns, simulator, samples)
        if stop.status not in FINISHED:
            return result
        # A resample repeats rows, which would mislead the checks.
        if settings.checks and not settings.replicate:
            check = review_panel if isinstance(simulator, PanelSimulator) else review
            check(result, training, samples, settings, noise.at("checks"))
        if settings.bootstrap:

            def stop_asked(*_: object) -> bool:
                return watcher is not None and watcher(training.last_row(), training.checkpoint)

            _bootstrap(result, problem, observations, settings, stop_asked)
    return result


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
        training, simulator, noise = _prepare(problem, observations, settings, replicate)
        stop = training.run(watcher)
        if stop is INTERRUPTED:
            result.status, result.message = stop.status, "it was asked to stop in the bootstrap."
            return
        if stop.status in FINISHED:
            draws.append(simulator.values(summaries.draw_samples(training.answer, noise)))
    if len(draws) < settings.bootstrap:
        failed = settings.bootstrap - len(draws)
        result.warnings.append(f"{failed} bootstrap fits failed, so any bands may be too narrow.")
    if len(draws) >= 2:
        summaries.describe_replicates(result, problem, draws)


def _prepare(
    problem: Problem,
    observations: Observations,
    settings: FitSettings,
    replicate: int,
    checkpoint: dict[str, Any] | None = None,
) -> tuple[Training, Simulator | PanelSimulator, Noise]:
    noise = Noise((settings.seed, replicate), _device(settings.device))
    if replicate:
        observations = resampled(observations, noise.at("resample"))
    simulator: Simulator | PanelSimulator
    if observations.is_trajectory or (observations.groups is not None and problem.distributions):
        simulator = PanelSimulator(problem, Panel(observations, noise.device))
    else:
        simulator = Simulator(problem, design_of(observations, noise.device))
    try:
        return Training(simulator, settings, noise, checkpoint), simulator, noise
    except NotFinite as error:
        raise SimulatorError(f"{error} {DOMAIN_ADVICE}") from error


def check_request(problem: Problem, observations: Observations, settings: FitSettings) -> None:
    _check_settings(problem, settings)
    _check_design(problem, observations, settings)


def _check_settings(problem: Problem, settings: FitSettings) -> None:
    if settings.bootstrap and not problem.distributions:
        raise InputError(
            "bootstrap adds bands to a distribution, but every unknown is a scalar, and scalars "
            "get intervals without it. To resample all the same, sweep: -m replicate='range(41)'."
        )
    if settings.bootstrap == 1:
        raise InputError("One replicate makes no band. Set bootstrap to 2 or more; 20 is usual.")
    if not settings.entropy:
        return
    if not problem.distributions:
        raise InputError("entropy widens a distribution, but every unknown is a scalar. Remove it.")
    for name in problem.distributions:
        if None in problem.bounds.get(name, (None, None)):
            raise InputError(
                f"entropy picks the widest law that fits, and without limits there may be none. "
                f"Bound {name} on both sides with {problem.bounds_key(name)}=[low,high]."
            )


def _check_design(problem: Problem, observations: Observations, settings: FitSettings) -> None:
    is_grouped = observations.groups is not None
    if observations.is_trajectory and not is_grouped:
        if problem.distributions:
            raise InputError(
                f"One trajectory holds one draw of {', '.join(problem.distributions)}, which shows "
                "no law. Name several trajectories with problem.group, or use problem.scalars."
            )
        if settings.replicate:
            raise InputError("replicate resamples independent units, and one trajectory is one.")
    if observations.is_trajectory or (is_grouped and problem.distributions):
        key = "problem.trajectory" if observations.is_trajectory else "problem.group"
        if settings.method != "solved":
            raise InputError(
                f"method={settings.method} plays on single rows. With {key}, use method=solved."
            )
        if settings.entropy:
            raise InputError(f"entropy is for a law of rows. With {key}, leave it out.")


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
