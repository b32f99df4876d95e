"""Read observation files. Knows files, dates and units; knows nothing of models or torch.

`reader` takes a file through these stages:
1. `formats`: bytes to a `Table` of named columns of text. `selection` keeps the user's rows.
2. `roles`: which columns are outcomes, covariates, labels and `times`, and which rows are observed.
3. `numbers`, `categories`, `marks` and `rates`: cells to values. `screening` keeps the usable rows.
4. `series`, or `panels` and `trajectories`: rows to the problem's design.

`arrays` brings NumPy and pandas objects in at the last stage. Every guess goes into `Remarks`,
which `description` shows to the user.
"""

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
    from ana_cli.data.roles import Request

    return read(Request(settings, outcome, context, group, trajectory, marks or {}))
