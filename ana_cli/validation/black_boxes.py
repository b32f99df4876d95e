"""Check the settings of a black box, and those that only a costly fit can use."""

from ana_cli.catalogue import CUSTOM, PETAB, built_in
from ana_cli.errors import InputError
from ana_cli.settings import FitSettings, ProblemSettings, RunSettings

_DECIDED_BY_PETAB = (
    "backend",
    "noise_dim",
    "context",
    "trajectory",
    "burn_in",
    "group",
    "weights",
    "censored",
)


def check_black_box(settings: ProblemSettings) -> None:
    if settings.name == PETAB:
        own = built_in(PETAB)
        for key in _DECIDED_BY_PETAB:
            if getattr(settings, key) != getattr(own, key):
                raise InputError(f"A PEtab problem's files decide problem.{key}. Leave it out.")
        return
    if settings.name != CUSTOM and (settings.is_black_box or settings.observe):
        raise InputError(
            f"The problem {settings.name} has its own simulator, so problem.backend=blackbox, "
            "problem.command and problem.observe do not apply. To limit its runs, set budget."
        )
    if settings.command is not None:
        _check_command(settings)
    elif settings.directory is not None:
        raise InputError("problem.directory is where problem.command is run. Leave it out.")
    if not settings.is_black_box:
        if settings.observe:
            raise InputError(
                "problem.observe adds noise to a black box. Set problem.backend=blackbox, or add "
                "the noise in the simulator."
            )
    elif settings.observe and settings.noise_dim is None:
        raise InputError(
            "Set problem.noise_dim to the normal draws that problem.observe needs for a row."
        )
    elif settings.noise_dim and not settings.observe:
        raise InputError(
            "A black box takes its randomness from rng, and problem.noise_dim is only for "
            "problem.observe. Leave it out."
        )


def _check_command(settings: ProblemSettings) -> None:
    if not settings.command or not settings.command[0].strip() or "\0" in "".join(settings.command):
        raise InputError(
            "problem.command must be a program and its arguments, as in [./solver,-q]."
        )
    if settings.simulator:
        raise InputError(
            "Set problem.simulator for a function or problem.command for a program, not both."
        )
    if settings.backend in ("numpy", "rng"):
        raise InputError(
            f"problem.command is a black box. Leave out problem.backend={settings.backend}."
        )


def check_costly(problem: ProblemSettings, fit: FitSettings, run: RunSettings) -> None:
    if problem.is_black_box or fit.budget is not None:
        return
    given = {
        "reuse": fit.reuse is not None,
        "retries": fit.retries != FitSettings.retries,
        "run_time_limit": run.run_time_limit is not None,
    }
    for key in filter(given.get, given):
        raise InputError(
            f"{key} is for a simulator that is run one row at a time. Set budget or "
            "problem.backend=blackbox, or leave it out."
        )
