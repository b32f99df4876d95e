"""Send a fit where it belongs: to the engine, to the engine with workers, or onto a budget."""

import hashlib
import json
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from torch import Tensor

from ana_cli import engine
from ana_cli.blackbox.command import Command
from ana_cli.blackbox.executors import InBatches, Placement, executor_for
from ana_cli.blackbox.identity import command_digest, function_digest
from ana_cli.blackbox.ledger import Interrupted, Ledger
from ana_cli.blackbox.opening import open_store
from ana_cli.blackbox.programs import Batched, program_of
from ana_cli.blackbox.protocol import attempt
from ana_cli.blackbox.shipping import FromSource
from ana_cli.engine.budget import check_budget, fit_on_budget, so_far
from ana_cli.observations import Observations
from ana_cli.petab.system import System
from ana_cli.problem import Problem
from ana_cli.result import Result
from ana_cli.settings import FitSettings, ProblemSettings
from ana_cli.sources.calls import as_tensor, to_numpy
from ana_cli.sources.steps import Stepped
from ana_cli.sources.workers import PieceTask, SharedOut
from ana_cli.user_code import source_digest
from ana_cli.validation.support import PAID, check_support
from ana_cli.vectors import places

if TYPE_CHECKING:
    from ana_cli.priors.prior import Prior

PLANNER = 6  # rises when a fit comes to ask for other runs, so that a store cannot be replayed


class Screen(Protocol):
    def say(self, text: str) -> None: ...

    def update(self, row: dict[str, float]) -> None: ...

    def show_runs(self, done: int, left: int, seconds_left: float) -> None: ...


@dataclass(frozen=True)
class Surroundings:
    problem: ProblemSettings
    placement: Placement
    screen: Screen
    must_stop: Callable[[], bool]
    folder: Path | None = None  # in which runs are stored

    def say(self, text: str) -> None:
        self.screen.say(text)

    def show_runs(self, done: int, left: int, seconds_left: float) -> None:
        self.screen.show_runs(done, left, seconds_left)


def run(
    problem: Problem,
    observations: Observations,
    settings: FitSettings,
    around: Surroundings,
    watcher: engine.Watcher | None = None,
    checkpoint: dict[str, Any] | None = None,
) -> Result:
    around = replace(around, placement=replace(around.placement, threads=settings.threads))
    prior = None
    if settings.posterior or around.problem.priors:
        from ana_cli.priors.prior import Prior  # imports SciPy

        settings, prior = replace(settings, posterior=True), Prior.of(around.problem)
    if around.problem.is_black_box or settings.budget is not None:
        return _run_on_budget(problem, observations, settings, around, prior)
    fit: Callable[..., Result] = engine.run_fit
    if prior is not None:
        from ana_cli.engine.posterior import sample_batched  # imports zuko

        fit = partial(sample_batched, prior)
    if not around.placement.is_cluster:
        return fit(problem, observations, settings, watcher, checkpoint)
    task = PieceTask(_portable(problem, around.problem), problem.backend, settings.threads)
    rows: list[dict[str, float]] = []

    def watch(row: dict[str, float], state: Callable[[], dict[str, Any]]) -> bool:
        rows.append(row)
        return watcher is not None and watcher(row, state)

    with executor_for(task, around.placement, around.say) as executor:
        shared = replace(problem, simulate=SharedOut(executor, problem.backend, around.must_stop))
        try:
            return fit(shared, observations, settings, watch, checkpoint)
        except Interrupted:
            return replace(so_far(problem, rows), _observations=observations)


def _run_on_budget(
    problem: Problem,
    observations: Observations,
    settings: FitSettings,
    around: Surroundings,
    prior: "Prior | None",
) -> Result:
    check_support(problem, observations, settings, PAID)
    check_budget(problem, observations, settings)
    program = program_of(_portable(problem, around.problem), problem.backend, problem.noise_dim)
    known = {
        name: [*problem.known.values()][at]
        for name, at in places(problem.known, problem.shapes).items()
    }
    names = {*known, *places(problem.unknowns, problem.shapes)}
    header = {
        "solver": _solver(problem, around.problem),
        "fit": _fit(problem, observations, settings, around.problem),
        "planner": PLANNER,
    }
    task, is_command = partial(attempt, program), isinstance(program, Command)
    is_here = not (around.placement.is_cluster or around.placement.time_limit)
    batched = nullcontext(InBatches(program)) if isinstance(program, Batched) and is_here else None
    with (
        closing(open_store(around.folder, header, settings.reuse, known, names)) as store,
        batched or executor_for(task, around.placement, around.say, apart=is_command) as executor,
        engine.threads(settings.threads),
    ):
        if store.stored.damaged:
            around.say(f"Warning: {store.stored.damaged} damaged stored run(s) are passed over.")
        if made := sum(not record.is_reused for record in store.stored.records):
            around.say(f"Going on from {made:,} stored runs.")
        ledger = Ledger(executor, store, settings.budget, settings.retries, around)
        store.note("unknowns", list(problem.unknowns))
        result = fit_on_budget(
            _in_torch(problem), observations, settings, ledger, around.screen.update, prior
        )
    result._stored_runs = store.contents()
    return result


def _portable(problem: Problem, settings: ProblemSettings) -> Callable[..., Any]:
    if not settings.simulator:
        return problem.simulate
    if isinstance(problem.step, Stepped):
        return replace(problem.step, step=FromSource(settings.simulator, problem.step.step))
    return FromSource(settings.simulator, problem.simulate)


def _solver(problem: Problem, settings: ProblemSettings) -> dict[str, Any]:
    if isinstance(problem.simulate, Command):
        return dict.fromkeys(("function", "source"), command_digest(problem.simulate))
    if isinstance(problem.simulate, System):
        return dict.fromkeys(("function", "source"), problem.simulate.digest)
    source = settings.simulator and source_digest(settings.simulator)
    function = problem.step.step if isinstance(problem.step, Stepped) else problem.simulate
    return {"function": function_digest(function), "source": source}


def _fit(
    problem: Problem, observations: Observations, settings: FitSettings, named: ProblemSettings
) -> dict[str, Any]:
    """All else that decides which runs are asked for."""
    plain = {
        key: value
        for key, value in vars(problem).items()
        if value is not None and not callable(value)
    }
    plain |= {"state": named.state} if named.state else {}
    plain |= {"priors": named.priors} if named.priors else {}
    arrays = (observations.outcomes, observations.context, observations.dt, observations.groups)
    data = hashlib.sha256(b"".join(one.tobytes() for one in arrays if one is not None))
    observe = problem.observe and (
        source_digest(named.observe) if named.observe else function_digest(problem.observe)
    )
    found = {"problem": plain, "data": data.hexdigest(), "observe": observe, **asdict(settings)}
    return dict(json.loads(json.dumps(found)))


def _in_torch(problem: Problem) -> Problem:
    """The stand-ins for the simulator are in torch, and the user's summaries may not be."""
    own = problem.summaries
    noise_dim = problem.noise_dim if problem.observe else 0
    if own is None or problem.backend == "torch":
        return replace(problem, backend="torch", noise_dim=noise_dim)

    def summaries(paths: Tensor) -> Tensor:
        return as_tensor(own(to_numpy(paths)), "numpy")

    return replace(problem, backend="torch", noise_dim=noise_dim, summaries=summaries)
