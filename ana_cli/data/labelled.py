"""What the index and the column names of a pandas object say about its rows."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ana_cli.data.categories import indicators
from ana_cli.data.cells import Kind
from ana_cli.data.columns import find_column
from ana_cli.data.dosing import censoring_column, check_one_kind, observed_rows
from ana_cli.data.frames import index_columns, table_of
from ana_cli.data.numbers import NumberReader
from ana_cli.data.remarks import Remarks, printable, quote
from ana_cli.data.table import Column, Table
from ana_cli.data.times.reshaping import with_whole_dates
from ana_cli.data.times.timeline import Timeline, find_time_column, read_timeline
from ana_cli.errors import InputError
from ana_cli.settings import DataSettings


def aligned(context: Any, index: pd.Index, remarks: Remarks, argument: str = "context") -> Any:
    if context.index.equals(index):
        return context
    if not (index.is_unique and context.index.is_unique):
        cause = "labels repeat, so rows cannot be matched. Put both in one DataFrame"
    elif len(index) == len(context) and not len(index.difference(context.index, sort=False)):
        remarks.note(f"{argument} was in another order than data, and was aligned by index.")
        return context.reindex(index)
    else:
        cause = (
            f"not the same labels ({len(index):,} and {len(context):,} rows). Keep the rows that "
            f'they share with data.align({argument}, join="inner", axis=0)'
        )
    raise InputError(
        f"data and {argument} have different indexes, and {cause}. To pair rows by position, "
        f"pass {argument}.to_numpy()."
    )


def split_column(
    data: Any, given: Any, key: str, named: list[str], remarks: Remarks
) -> tuple[Any, Any]:
    """The data without a column that the argument `key` names, and its value for each row."""
    is_pandas = isinstance(data, pd.Series | pd.DataFrame)
    what = "label" if key == "group" else "number"
    if isinstance(given, str):
        if is_pandas and given in data.index.names:
            given = pd.Series(data.index.get_level_values(given), data.index)
        elif isinstance(data, pd.DataFrame):
            given = data.iloc[:, find_column(table_of(data), given, f"problem.{key}").position]
            data = data if given.name in named else data.drop(columns=given.name)
        else:
            raise InputError(
                f"{key} names a column only of a DataFrame. Give a {what} for each row."
            )
    elif is_pandas and isinstance(given, pd.Series):
        given = aligned(given, data.index, remarks, key)
    if hasattr(given, "detach") and not isinstance(given, pd.Series):  # a torch tensor
        given = given.cpu().numpy()
    if np.ndim(given) != 1:
        raise InputError(f"{key} has shape {np.shape(given)}, but must be one {what} for each row.")
    return data, given


def split_labels(
    data: Any, group: Any, named: list[str], remarks: Remarks
) -> tuple[Any, pd.Series]:
    """As `split_column`, with the labels as text, "" if missing."""
    data, group = split_column(data, group, "group", named, remarks)
    given = pd.Series(group).astype(object)
    labels = [printable(str(one).removesuffix(".0" * isinstance(one, float))) for one in given]
    name = given.name if isinstance(given.name, str) and given.name else "group"
    return data, pd.Series(np.where(given.isna(), "", labels), dtype=object, name=name)


def times_of(
    index: pd.Index, rest: pd.DataFrame | None, taken: list[str], remarks: Remarks
) -> tuple[Table, Timeline] | None:
    """As `timeline_of`, for trajectories. Labels and covariates do not date them."""
    if rest is not None:
        rest = rest.drop(columns=taken, errors="ignore")
    if levels := [name for name in index.names if name in taken]:
        is_all = len(levels) == index.nlevels
        index = pd.RangeIndex(len(index)) if is_all else index.droplevel(levels)
    return timeline_of(index, rest, remarks)


def pick_columns(
    frame: pd.DataFrame,
    columns: Any,
    named: list[str],
    series: bool,
    is_panel: bool,
    remarks: Remarks,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The outcomes, the covariates, the other columns, and the rows that are observations."""
    levels = [name for name in named if name in frame.index.names and name not in frame.columns]
    frame = frame.assign(**{name: frame.index.get_level_values(name) for name in levels})
    table = table_of(frame, first_row=0)

    def find(label: Any, key: str) -> Column:
        exact = [at for at, own in enumerate(frame.columns) if own == label]
        return table.columns[exact[0]] if len(exact) == 1 else find_column(table, str(label), key)

    try:
        covariates = [find(name, "context") for name in named]
        if columns is None:
            free = [column for column in table.columns if column not in covariates]
            dated = [c for c in free if c.stored is None and c.kind is Kind.DATE]
            outcomes = [column for column in free if column not in dated]
            for column in [] if series else dated:
                remarks.note(f"The dates in {quote(column.name)} are not fitted.")
        else:
            listed = isinstance(columns, list | tuple | pd.Index | np.ndarray)
            outcomes = [find(name, "columns") for name in (columns if listed else [columns])]
        everything = np.ones(len(table), bool)
        reader = NumberReader(table, "auto", remarks)
        observed = observed_rows(reader, outcomes, covariates, everything, is_panel)
        check_one_kind(table, [*outcomes, *covariates], observed)
        coded = {
            one: indicators(one, everything, remarks) for one in covariates if one.kind is Kind.TEXT
        }
        if flagging := censoring_column(table, [*outcomes, *covariates], observed, remarks):
            remarks.note(
                f"{quote(flagging.name)} is not used. For censored values, name it in censored=."
            )
    except InputError as error:
        raise InputError(for_python(str(error))) from None
    if len({*outcomes, *covariates}) < len(outcomes) + len(covariates):
        raise InputError("A column is chosen twice. Name it once in columns and context together.")
    rest = [column for column in table.columns if column not in outcomes]
    data, context, others = (
        frame.iloc[:, [column.position for column in part]] for part in (outcomes, covariates, rest)
    )
    if coded:
        parts = (
            coded[one].set_axis(frame.index) if one in coded else frame.iloc[:, [one.position]]
            for one in covariates
        )
        context = pd.concat(parts, axis=1)
    return data, context, others, observed


def timeline_of(
    index: pd.Index, rest: pd.DataFrame | None, remarks: Remarks
) -> tuple[Table, Timeline] | None:
    """The dates or times of the index, or else those of a column that is not fitted."""
    for frame in (index_columns(index), rest):
        if frame is None or frame.empty:
            continue
        table = with_whole_dates(table_of(frame, first_row=0), [], False, remarks)
        # A lone column of a file would be its data, so the search needs a second one.
        table.columns.append(Column(len(table.columns), "", list, stored=np.zeros(len(table))))
        reader = NumberReader(table, "auto", remarks)
        if column := find_time_column(reader, None, table.columns[-1:], True, True):
            return table, read_timeline(reader, column, DataSettings(date_column=column.name))
    if not index.is_monotonic_increasing:
        remarks.note(
            "The index holds no dates and is not in order. The first row is taken as the oldest; "
            "to follow the index, use data.sort_index()."
        )
    return None


def for_python(message: str) -> str:
    """With pandas' ways in place of the settings that only a file has."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", message.replace("data.dt", "dt"))
    sentences = [re.sub(r'data\.rows=(".*?")', r"data.query(\1)", one) for one in sentences]
    sentences = [one.replace("data.rows", "data.query") for one in sentences]
    setting = r"data\.(date_\w+|columns?|encoding|decimal|header)\b"
    kept = [sentences[0], *(one for one in sentences[1:] if not re.search(setting, one))]
    if "data.date_column" in message:
        kept.append("Put the dates in the index, or drop their columns to read the rows in order.")
    return " ".join(kept)
