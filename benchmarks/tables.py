"""Markdown tables that put each figure beside its target."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from benchmarks.fits import Record


@dataclass
class Table:
    title: str
    note: str
    columns: Sequence[str]
    rows: list[list[str]] = field(default_factory=list)
    verdicts: list[bool] = field(default_factory=list)

    def add(self, *cells: object, target: str = "", met: bool | None = None) -> None:
        """One row. Without `met` it is there for comparison, and has no verdict."""
        if len(cells) != len(self.columns):
            raise ValueError(f"{len(cells)} cells for the columns {self.columns}")
        verdict = "" if met is None else "met" if met else "MISSED"
        self.rows.append([*map(text, cells), target, verdict])
        if met is not None:
            self.verdicts.append(bool(met))

    def __str__(self) -> str:
        parts = [f"## {self.title}", self.note]
        if self.rows:
            header = [*self.columns, "Target", "Verdict"]
            lines = [header, ["---"] * len(header), *self.rows]
            width = len(header) if self.verdicts else len(self.columns)
            parts.append("\n".join(f"| {' | '.join(line[:width])} |" for line in lines))
        return "\n\n".join(parts) + "\n"


def text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(text, value))
    if isinstance(value, float):
        if math.isnan(value):
            return "none"
        return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
    if value is None:
        return "none"
    return f"{value:,}" if isinstance(value, int) else str(value).replace("|", r"\|")


def each(values: Iterable[float], form: str) -> list[str]:
    return ["none" if math.isnan(value) else format(value, form) for value in values]


def median_seconds(records: Sequence[Record]) -> float:
    return statistics.median(record.seconds for record in records)
