"""What a problem asks of a file, and the column that plays each role in it."""

from dataclasses import dataclass, replace

import numpy as np

from ana_cli.data import dosing, screening
from ana_cli.data.columns import find_column, guess_outcomes, in_numbered_order
from ana_cli.data.numbers import NumberReader
from ana_cli.data.remarks import quote
from ana_cli.data.table import Column
from ana_cli.data.times.timeline import Timeline, find_time_column, in_window, read_timeline
from ana_cli.errors import InputError
from ana_cli.settings import DataSettings
from ana_cli.vocabulary import NOT_CENSORED


@dataclass(frozen=True)
class Request:
    """The arguments of `read_observations`."""

    settings: DataSettings
    outcome: str
    context: str | list[str] | None
    group: str | None
    trajectory: bool
    marks: dict[str, str]

    @property
    def is_series(self) -> bool:
        return self.context == "previous"

    @property
    def is_panel(self) -> bool:
        return self.trajectory or self.group is not None

    @property
    def is_in_order(self) -> bool:
        return self.is_series or self.trajectory

    @property
    def guesses_limits(self) -> bool:
        return "censored" not in self.marks

    @property
    def outcome_names(self) -> list[str]:
        column, columns = self.settings.column, self.settings.columns
        return [str(name) for name in columns or ([] if column is None else [column])]

    @property
    def covariate_names(self) -> list[str]:
        return [] if self.is_series else [str(name) for name in self.context or ()]

    @property
    def mark_names(self) -> dict[str, str]:
        return dict(pair for pair in self.marks.items() if pair != ("censored", NOT_CENSORED))

    @property
    def named(self) -> list[str]:
        """No guess may drop or reshape these columns."""
        group = [] if self.group is None else [self.group]
        return [*self.outcome_names, *self.covariate_names, *self.mark_names.values(), *group]


@dataclass(frozen=True)
class Roles:
    outcomes: list[Column]
    covariates: list[Column]
    labels: Column | None  # of the groups
    marks: dict[str, Column]  # by the problem's key
    flags: Column | None  # of censoring, known by its name alone
    timeline: Timeline | None
    inside: np.ndarray  # the rows in the date window
    observed: np.ndarray  # those of them that are no dose or other event


def find_roles(reader: NumberReader, request: Request) -> Roles:
    """First what the user has named. Each guess then chooses among the columns that are left."""
    table, remarks, settings = reader.table, reader.remarks, request.settings
    covariates = [find_column(table, name, "problem.context") for name in request.covariate_names]
    labels = None if request.group is None else find_column(table, request.group, "problem.group")
    key = "data.columns" if settings.columns else "data.column"
    outcomes = [find_column(table, name, key) for name in request.outcome_names]
    marks = {
        key: find_column(table, name, f"problem.{key}") for key, name in request.mark_names.items()
    }
    is_single = request.outcome in ("rate", "number")
    screening.check_choice(outcomes, covariates, is_single)
    for key, column in marks.items():
        if column in outcomes:
            raise InputError(
                f"Column {quote(column.name)} is problem.{key}, so it cannot be fitted."
            )
    if labels in outcomes:
        raise InputError(
            f"Column {quote(str(request.group))} labels the groups, so it cannot be fitted."
        )

    taken = [*covariates, *filter(None, [labels]), *marks.values()]
    times, timeline = _find_timeline(
        reader, settings, outcomes + taken, request.is_in_order, labels
    )
    taken += filter(None, [times])
    inside = in_window(timeline, settings, len(table))
    screening.check_ragged(table, inside)
    if not inside.any():
        raise screening.no_usable_row(inside, inside)
    outcomes = outcomes or dosing.guess_outcome(table, taken, remarks)
    outcomes = outcomes or guess_outcomes(table, taken, is_single, remarks)
    if request.outcome == "vector" and not request.outcome_names:
        outcomes = in_numbered_order(outcomes, remarks)

    observed = dosing.observed_rows(reader, outcomes, covariates, inside, request.is_panel)
    dosing.check_one_kind(table, outcomes + taken, observed)
    flags = None
    if request.guesses_limits:
        flags = dosing.censoring_column(table, outcomes + taken, observed, remarks)
    return Roles(outcomes, covariates, labels, marks, flags, timeline, inside, observed)


def _find_timeline(
    reader: NumberReader,
    settings: DataSettings,
    taken: list[Column],
    series: bool,
    labels: Column | None,
) -> tuple[Column | None, Timeline | None]:
    needed = series or settings.start is not None or settings.end is not None
    column = find_time_column(reader, settings.date_column, taken, series, needed)
    if column is None:
        return None, None
    if labels is not None:  # times begin again in each group
        settings = replace(settings, date_column=column.name)
    try:
        return column, read_timeline(reader, column, settings)
    except InputError:
        if needed:
            raise
    reader.remarks.note(f"The dates in {quote(column.name)} are not needed and were not read.")
    return column, None
