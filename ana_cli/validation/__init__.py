"""Check settings before any work starts. Needs neither torch nor Hydra."""

import pkgutil
from pathlib import Path

from ana_cli.catalogue import CUSTOM, PETAB
from ana_cli.errors import InputError
from ana_cli.settings import DataSettings, FitSettings, ProblemSettings, RunSettings
from ana_cli.validation.black_boxes import check_black_box
from ana_cli.validation.black_boxes import check_costly as check_costly
from ana_cli.validation.parameters import check_parameters
from ana_cli.validation.values import (
    check_choice,
    check_positive,
    check_range,
    check_type,
    check_types,
    check_unique,
    fits,
    is_number,
)
from ana_cli.validation.values import suggestion as suggestion
from ana_cli.vocabulary import NOT_CENSORED

METHODS = ("solved", "alternating")
DEVICES = ("cpu", "cuda")
UNITS = ("auto", "percent", "fraction")
DATE_ORDERS = ("auto", "dmy", "mdy", "ymd")
DECIMALS = ("auto", "point", "comma")
SEPARATORS = ("auto", "comma", "semicolon", "tab", "pipe", "space", "none")
BACKENDS = ("torch", "numpy", "blackbox", "rng")
COVARIANCES = ("diagonal", "full")
OUTCOMES = ("any", "number", "vector", "rate")
LARGEST_SEED = 2**32 - 1
LARGEST_SIZE = 100_000_000
MOST_NOISES, MOST_PATH_NOISES = 10**6, 2 * 10**7  # in a row or a step, and in a whole path
MOST_RETRIES, MOST_WORKERS, MOST_STARTS = 100, 1024, 10_000


def losses() -> list[str]:
    return _module_names("fitting/losses")


def optimizers() -> list[str]:
    return _module_names("solvers/optimizers")


def check_fit(settings: FitSettings) -> None:
    check_types(settings, "")
    check_choice("method", settings.method, METHODS)
    check_choice("loss", settings.loss, losses())
    check_choice("optimizer", settings.optimizer, optimizers())
    check_choice("device", settings.device, DEVICES)
    check_range("seed", settings.seed, 0, LARGEST_SEED)
    check_range("threads", settings.threads, 1, 1024)
    check_range("entropy", settings.entropy, 0)
    check_range("bootstrap", settings.bootstrap, 0)
    check_range("replicate", settings.replicate, 0, LARGEST_SEED)
    check_range("starts", settings.starts, 1, MOST_STARTS)
    check_range("budget", settings.budget, 0)
    check_range("retries", settings.retries, 0, MOST_RETRIES)
    if settings.reuse is not None and not settings.reuse.strip():
        raise InputError("reuse is empty. Name the folder of a run, or leave it out.")
    if settings.bootstrap and settings.replicate:
        raise InputError(
            "bootstrap fits replicates of the main fit, and replicate is one of them. Set only one."
        )
    for method in METHODS:
        for key, value in vars(getattr(settings, method)).items():
            if is_number(value):  # each is a count or a rate
                check_positive(f"{method}.{key}", value)


def check_data(settings: DataSettings) -> None:
    check_types(settings, "data.")
    check_choice("data.unit", settings.unit, UNITS)
    check_choice("data.date_order", settings.date_order, DATE_ORDERS)
    check_choice("data.decimal", settings.decimal, DECIMALS)
    check_choice("data.separator", settings.separator, SEPARATORS)
    check_range("data.header", settings.header, 0)
    check_range("data.seed", settings.seed, 0, LARGEST_SEED)
    check_range("data.size", settings.size, 1, LARGEST_SIZE)
    check_positive("data.dt", settings.dt)
    if not all(isinstance(one, str) or is_number(one) for one in settings.missing):
        raise InputError("data.missing must be a list of numbers and words, as in [99,Ice].")
    if settings.column is not None and settings.columns is not None:
        raise InputError("Set data.column for one column or data.columns for several, not both.")
    if settings.columns is not None:
        if not settings.columns:
            raise InputError("data.columns is empty. Name the columns, or leave it out.")
        check_unique("data.columns", settings.columns)
    if settings.path is not None and not settings.path.strip():
        raise InputError("data.path is empty. Name a file, or leave it out for synthetic data.")


def check_problem(settings: ProblemSettings, *, needs_unknowns: bool = True) -> None:
    check_types(settings, "problem.")
    check_choice("problem.backend", settings.backend, BACKENDS)
    check_choice("problem.outcome", settings.outcome, OUTCOMES)
    if settings.covariance is not None:
        check_choice("problem.covariance", settings.covariance, COVARIANCES)
    check_range("problem.noise_dim", settings.noise_dim, 0, MOST_NOISES)
    check_range("problem.synthetic_size", settings.synthetic_size, 1, LARGEST_SIZE)
    check_positive("problem.synthetic_dt", settings.synthetic_dt)
    if settings.context not in (None, "previous") and not fits(settings.context, list[str]):
        raise InputError(
            f"problem.context is {settings.context!r}, but must be null, previous (for a series) "
            "or a list of covariate columns, as in [dose,weight]."
        )
    check_design(settings)
    check_black_box(settings)
    check_parameters(settings, needs_unknowns and settings.name != PETAB)


def check_design(settings: ProblemSettings) -> None:
    """Trajectories and groups, and what goes with them."""
    check_type("problem.trajectory", settings.trajectory, bool)
    check_type("problem.burn_in", settings.burn_in, int)
    check_range("problem.burn_in", settings.burn_in, 0, LARGEST_SIZE)
    for key in ("burn_in", "summaries"):
        if getattr(settings, key) and not settings.trajectory:
            raise InputError(
                f"problem.{key} is for a trajectory. Set problem.trajectory=true, or leave it out."
            )
    for key in ("weights", "censored"):
        if getattr(settings, key) not in (None, NOT_CENSORED) and (
            settings.trajectory or settings.context == "previous"
        ):
            raise InputError(
                f"problem.{key} is for rows and groups. In a series or a trajectory each value "
                "bears on the next. Leave it out."
            )
    if not settings.trajectory and settings.group is None:
        return
    key = "problem.trajectory" if settings.trajectory else "problem.group"
    if settings.name not in (CUSTOM, PETAB):
        raise InputError(f"{key} is for your own simulator, not for {settings.name}.")
    if settings.context == "previous":
        raise InputError(
            f"{key} cannot go with problem.context=previous, which pairs each row with the one "
            "before. Keep the state inside your function, and set problem.trajectory=true."
        )


def check_path_noise(noise_dim: int, steps: int) -> None:
    if noise_dim * steps > MOST_PATH_NOISES:
        raise InputError(
            f"A path of {steps:,} steps with problem.noise_dim={noise_dim} takes over "
            f"{MOST_PATH_NOISES:,} draws. That setting counts those of one step, not of the path."
        )


def check_run(settings: RunSettings) -> None:
    check_types(settings, "")
    check_range("checkpoint_seconds", settings.checkpoint_seconds, 0)
    check_positive("time_limit", settings.time_limit)
    check_positive("run_time_limit", settings.run_time_limit)
    check_range("workers", settings.workers, 1, MOST_WORKERS)
    if settings.workers is not None and settings.scheduler is not None:
        raise InputError("workers starts a cluster, and scheduler joins one. Set only one.")
    if settings.scheduler is not None and not settings.scheduler.strip():
        raise InputError(
            "scheduler is empty. Give its address, as tcp://host:8786, or leave it out."
        )


def quotient(text: str) -> float | str:
    """The value of 1/252. Other text is returned, for the check of types to refuse."""
    try:
        above, below = map(float, text.split("/"))
        return above / below
    except (ValueError, ZeroDivisionError):
        return text


def _module_names(package: str) -> list[str]:
    folder = Path(__file__).parents[1] / package
    names = (module.name for module in pkgutil.iter_modules([str(folder)]))
    return sorted(name for name in names if not name.startswith("_"))
