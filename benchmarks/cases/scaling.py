"""How time and memory grow with the rows."""

from collections.abc import Iterator
from typing import Any

from benchmarks import processes
from benchmarks.runner import TINY_ROWS, Runner
from benchmarks.tables import Table

# Each runs at this size and at ten times it. Start-up hides the growth at the default sizes.
SIZES = {"cir": (4000, 100_000), "poisson": (2000, 10_000)}
GROWTH = 10
MOST_MEGABYTES = 2000
FIGURES = ("Seconds", "Whole run, seconds", "Peak memory, MB")


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "Time and memory by size",
        "Each is a whole `ana-train` run in a fresh process, with its checks, plots and report. "
        "Memory is the peak resident set. The rows of CIR are steps.",
        ["Problem", "Rows", *FIGURES, "Simulator calls", "Status", "Growth of the three"],
    )
    for problem, sizes in SIZES.items():
        for rows in runner.size(sizes, (TINY_ROWS,)):
            small, large = (_whole_run(runner, problem, n) for n in (rows, GROWTH * rows))
            growth = [large[key] / small[key] for key in FIGURES]
            table.add(*small.values(), "")
            table.add(
                *large.values(),
                growth,
                target=f"each at most {GROWTH}; at most {MOST_MEGABYTES:,} MB; converged",
                met=max(growth) <= GROWTH
                and large["Peak memory, MB"] <= MOST_MEGABYTES
                and large["Status"] == small["Status"] == "converged",
            )
    yield table


def _whole_run(runner: Runner, problem: str, rows: int) -> dict[str, Any]:
    size = rows + 1 if problem == "cir" else rows  # a series has one more value than steps
    overrides = runner.sized([f"problem={problem}", f"data.size={size}"], rows=False)
    usage, result = processes.whole_run(overrides)
    figures = (result["total_seconds"], usage.seconds, usage.peak_bytes / 1e6)
    row = {"Problem": problem, "Rows": rows} | dict(zip(FIGURES, figures, strict=True))
    row |= {"Simulator calls": result["simulations"], "Status": result["status"]}
    runner.log.append(row)
    return row
