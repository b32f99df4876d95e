"""The closing table of a fit, and that of a sweep."""

import io

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ana_cli.result import Result
from ana_cli.runs import sweep_tables, wording
from ana_cli.runs.replicates import Pool
from ana_cli.runs.sweeps import SweepRun

_STYLES = {"good": "bold green", "unchecked": "bold", "caution": "bold yellow", "bad": "bold red"}


def print_summary(console: Console, result: Result) -> None:
    """Estimates, then how far to trust them: the verdict stays in sight at the end."""
    for table in (wording.estimate_table(result), wording.distribution_table(result)):
        print_table(console, table)
    for note in wording.table_notes(result):
        print_line(console, note, "dim")
    verdict = wording.verdict(result)
    print_line(console, verdict.headline, _STYLES[verdict.tone])
    for detail in verdict.details:
        print_line(console, f"  {detail}")
    for warning in result.warnings:
        print_line(console, f"  Warning: {warning}", "yellow")
    if cost := wording.cost(result):
        print_line(console, f"  {cost}", "dim")


def summary_text(result: Result) -> str:
    """The same without styles, and in ASCII but for the user's names: it may go to any file."""
    stream = io.StringIO()
    print_summary(Console(file=stream, force_terminal=False, force_jupyter=False), result)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines()).replace("─", "-")


def print_sweep(console: Console, runs: list[SweepRun], pools: list[Pool]) -> None:
    print_table(console, sweep_tables.ranking_table(runs, pools))
    for note in sweep_tables.ranking_notes(runs):
        print_line(console, note, "dim")
    for pool in pools:
        print_line(console, f"\n{sweep_tables.pool_heading(pool)}")
        print_table(console, sweep_tables.pool_table(pool))
    for failure in sweep_tables.failures(runs):
        print_line(console, failure, "red")


def print_table(console: Console, table: wording.TextTable) -> None:
    """Print every cell whole: a number that is cut or folded reads as another number."""
    if not table.rows:
        return
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(table.header):
        drawn.add_column(_text(console, title), justify="right" if index else "left")
    for row in table.rows:
        drawn.add_row(*(_text(console, cell) for cell in row))
    drawn.width = console.measure(drawn, options=console.options.update_width(10_000)).maximum
    console.print(drawn, crop=False)
    console.print()


def print_line(console: Console, line: str, style: str = "") -> None:
    console.print(_text(console, line, style), soft_wrap=True)


def _text(console: Console, text: str, style: str = "") -> Text:
    """Text that is never markup, and that the console can encode."""
    encoded = wording.printable(text).encode(console.encoding, "backslashreplace")
    return Text(encoded.decode(console.encoding), style=style)
