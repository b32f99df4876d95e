"""The lines that tell the user what was read."""

from typing import Any

from ana_cli.data.remarks import counted, listing, printable, quote
from ana_cli.observations import Observations


def describe(observations: Observations) -> list[str]:
    """Plain text, not markup: column names and paths are the user's."""
    summary = observations.summary
    guessed = summary.get("guessed", [])
    source = summary.get("path", "synthetic" if summary.get("synthetic") else "given as arrays")
    if "sheet" in summary:
        source += f", sheet {quote(summary['sheet'])}{' (guessed)' * ('sheet' in guessed)}"
    count = len(observations.columns)
    columns = listing(observations.columns, 6) + " (guessed)" * ("columns" in guessed)
    lines = [
        f"Data: {source}",
        f"Rows: {_rows(observations)}",
        f"Column: {columns}" if count == 1 else f"Columns: {columns}",
    ]
    if observations.context_columns and not observations.is_series:
        lines.append(f"Covariates: {listing(observations.context_columns, 6)}")
    if observations.groups is not None:
        fewest, most = int(observations.lengths.min()), int(observations.lengths.max())
        size = f"{fewest:,} to {most:,}" if most > fewest else f"{most:,}"
        each = f"{size} {'step' if observations.is_trajectory else 'row'}{'s' * (most != 1)} each"
        where = quote(str(observations.group_column))
        lines.append(f"Groups: {len(observations.group_labels):,} by {where}, with {each}")
    if "start" in summary:
        where = quote(summary["date_column"])
        lines.append(f"Dates: {summary['start']} to {summary['end']}, from {where}")
    if observations.step is not None:
        lines.append(f"dt: {_step(observations.step, observations.step, summary)}")
    if observations.dt is not None and len(observations):
        lines.append(f"dt: {_step(observations.dt.min(), observations.dt.max(), summary)}")
    if summary.get("unit"):
        origin = f" ({summary['unit_source']})" if "unit_source" in summary else ""
        divided = "; divided by 100 for the fit" * (summary["unit"] == "percent")
        lines.append(f"Unit: {summary['unit']}{origin}{divided}")
    if summary.get("shift"):
        lines.append(f"Shift: {summary['shift']:g} added to every value; the fit describes the sum")
    lines += [f"Note: {note}" for note in summary.get("notes", [])]
    return [printable(line) for line in lines]


def _rows(observations: Observations) -> str:
    summary = observations.summary
    text = f"{summary.get('rows_used', len(observations)):,} used"
    if observations.is_series:
        text += f" ({counted(len(observations), 'pair')})"
    if observations.is_trajectory:
        text += f" in {counted(len(observations), 'step')}"
    elif skipped := summary.get("rows_skipped"):
        text += f", {skipped:,} skipped for missing values{' or gaps' * bool(summary.get('gaps'))}"
    elif skipped == 0:
        text += ", 0 skipped"
    if censored := summary.get("rows_censored"):
        text += f", {censored:,} censored"
    if "total_weight" in summary:
        text += f", counting as {summary['total_weight']:,.10g}"
    if observations.has_gaps:
        text += ", some with values missing"
    if weekends := summary.get("rows_on_weekends"):
        text += f", {weekends:,} left out on weekends"
    if outside := summary.get("rows_outside_window"):
        text += f", {outside:,} outside the date window"
    return text


def _step(shortest: float, longest: float, summary: dict[str, Any]) -> str:
    text = f"{shortest:.6g}"
    if longest > shortest:
        text = f"each pair's own, from {shortest:.4g} to {longest:.4g}"
    elif shortest < 1 and round(1 / shortest) in (4, 12, 52, 252, 313, 365):
        exact = shortest == 1 / round(1 / shortest)
        text += f" = 1/{round(1 / shortest)}" * bool(exact)
    if "spacing" not in summary:
        return text
    if "dt" not in summary.get("guessed", []):
        return f"{text} (set by {'data.dt' if 'path' in summary else 'dt'})"
    return f"{text} (guessed from {quote(summary['date_column'])}: {summary['spacing']})"
