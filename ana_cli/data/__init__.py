"""Read observation files. Knows files, dates and units; knows nothing of models or torch."""

from ana_cli.data.description import describe
from ana_cli.observations import Observations
from ana_cli.settings import DataSettings, ProblemSettings

__all__ = ["describe", "read_for", "read_observations"]


def read_for(problem: ProblemSettings, settings: DataSettings) -> Observations:
    return read_observations(
        settings,
        outcome=problem.outcome,
        context=problem.context,
        group=problem.group,
        trajectory=problem.trajectory,
        marks={key: name for key in ("weights", "censored") if (name := getattr(problem, key))},
    )


def read_observations(
    settings: DataSettings,
    *,
    outcome: str,
    context: str | list[str] | None,
    group: str | None = None,
    trajectory: bool = False,
    marks: dict[str, str] | None = None,
) -> Observations:
    """Read `settings.path`, or raise an InputError that names the cause and the way out.

    `outcome` is what a row holds: "rate", "number", "vector" or "any". `context` is None,
    "previous" for a series, or the names of covariate columns. `group` names a column, and so do
    the `marks`, by their keys.
    """
    # Imported here so that runs on synthetic data do not pay for the readers.
    from ana_cli.data.reader import read

    return read(settings, outcome, context, group, trajectory, marks or {})
