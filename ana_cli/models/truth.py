"""The true parameters behind synthetic data: `problem.values`, and else `problem.law`."""

import numpy as np

from ana_cli.errors import InputError
from ana_cli.models import Draws, Model, laws
from ana_cli.settings import ProblemSettings
from ana_cli.vectors import entries, whole_name


def given_values(settings: ProblemSettings) -> dict[str, float]:
    return {name: float(value) for name, value in settings.values.items() if value is not None}


def draw_truth(settings: ProblemSettings, size: int, rng: np.random.Generator) -> Draws:
    """`size` true values of every parameter, known ones included."""
    truth = {name: np.full(size, value) for name, value in given_values(settings).items()}
    if names := _names_to_draw(settings):
        truth |= laws.draw(settings.law or settings.default_law or {}, names, size, rng)
    return truth


def _names_to_draw(settings: ProblemSettings) -> list[str]:
    given = given_values(settings)
    unknowns = [*settings.scalars, *settings.distributions]
    missing = [name for name in unknowns if name not in given]
    law = settings.law or settings.default_law or {}
    label = f"law={law['name']}" if law.get("name") else "problem.law"

    listed = laws.listed_names(law, "parameters")
    drawn = [entry for name in listed for entry in entries(name, settings.shapes)]
    for name in drawn:
        if name not in unknowns:
            raise InputError(
                f"{label} draws {' and '.join(drawn)}, but {name} is not an unknown. Add it to "
                "problem.distributions, or choose another law."
            )
        if name in given:
            raise InputError(
                f"Both {label} and problem.values.{name} give the truth of {name}. Set "
                f"problem.values.{name}=null, or choose another law."
            )
    if law and not drawn:
        drawn = [name for name in missing if name in settings.distributions] or missing
    if lacking := [name for name in missing if name not in drawn]:
        wholes = dict.fromkeys(whole_name(name, settings.shapes) for name in lacking)
        example = " ".join(f"problem.values.{name}=..." for name in wholes)
        or_law = ", choose a law=..." if set(lacking) & set(settings.distributions) else ""
        raise InputError(
            f"Synthetic data need the truth of {', '.join(wholes)}. Set {example}{or_law} or "
            "give observations with data.path."
        )
    if not drawn and settings.law:
        name = (settings.distributions or ["NAME"])[0]
        raise InputError(
            f"{label} would not be used, as every parameter has a value. To draw one from the "
            f"law, list it in problem.distributions and set problem.values.{name}=null."
        )
    return drawn


def check_domain(model: Model, values: Draws | dict[str, float]) -> None:
    """Refuse true or known values for which the model has no meaning."""
    for name, value in values.items():
        lowest = float(np.min(value))
        if (name in model.positive and lowest <= 0) or (name in model.non_negative and lowest < 0):
            wanted = "above zero" if name in model.positive else "zero or more"
            source = "problem.law draws" if np.ptp(value) else f"problem.values.{name} is"
            raise InputError(f"{name} must be {wanted}, but {source} {lowest:g}. Change it.")
