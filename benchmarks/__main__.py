"""Print the benchmark tables as Markdown, and keep them as JSON with the values behind them."""

import argparse
import shlex
import sys
from collections.abc import Sequence
from functools import partial
from multiprocessing.pool import ThreadPool
from pathlib import Path

from ana_cli.commands.arguments import limit_library_threads
from benchmarks import arguments, machine
from benchmarks.cases import ALONE, BY_NAME_ONLY, CASES, side_by_side

_LEGEND = """\
Unless a table says otherwise, the seed of a fit is also that of its data, and `Seconds` is the
median of the whole call, with its checks."""


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=f"{__doc__} They go to outputs/benchmarks/.",
        epilog="exit status: 0 measured, even if a target was missed; 1 a case broke",
    )
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that cases run")
    parser.add_argument(
        "--jobs", type=arguments.count, default=2, metavar="N", help="cases to run side by side"
    )
    parser.add_argument(
        "--later", type=int, default=0, metavar="N", help="add N to the seeds, for fresh data"
    )
    options = arguments.parse(parser, CASES, argv, BY_NAME_ONLY)
    folder = options.output or Path("outputs/benchmarks", "quick" if options.quick else "")
    folder.mkdir(parents=True, exist_ok=True)
    limit_library_threads()  # before NumPy loads, so that no side of a ratio gets more cores
    from benchmarks.keeping import Verdicts, attempt, attempt_apart, bullets
    from benchmarks.runner import Runner

    given = sys.argv[1:] if argv is None else argv
    header = {"Command": f"`{shlex.join([*parser.prog.split(), *given])}`"} | machine.describe()
    if options.quick:
        header["Quick run"] = "the sizes are tiny, so figures and verdicts mean nothing"
    print(f"# Benchmarks\n\n{bullets(header)}\n{_LEGEND}\n", flush=True)

    runner = Runner(quick=options.quick, folder=folder, later=options.later)
    jobs, rest = side_by_side(options.cases), options.cases
    verdicts: Verdicts = {}
    if min(options.jobs, len(jobs)) > 1:
        with ThreadPool(options.jobs) as pool:
            for found in pool.imap(partial(attempt_apart, runner, header), jobs):
                verdicts |= found
        rest = [name for name in rest if name in ALONE]
    verdicts |= attempt(runner, header, rest)
    broken = [name for name in options.cases if name not in verdicts]
    every = [met for case in verdicts.values() for met in case]
    print(f"{sum(every)} of {len(every)} targets met. Tables and values are in {folder}.")
    if missed := [name for name, case in verdicts.items() if not all(case)]:
        print(f"MISSED in: {', '.join(missed)}.")
    if broken:
        print(f"BROKE, and not measured: {', '.join(broken)}.")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
