"""Print the benchmark tables as Markdown, and keep them with the values of every fit as JSON."""

import argparse
import multiprocessing
import shlex
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from ana_cli.commands.arguments import limit_library_threads
from benchmarks import arguments, machine
from benchmarks.cases import ALONE, BY_NAME_ONLY, CASES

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
    from benchmarks.keeping import attempt, bullets
    from benchmarks.runner import Runner

    given = sys.argv[1:] if argv is None else argv
    header = {"Command": f"`{shlex.join([*parser.prog.split(), *given])}`"} | machine.describe()
    if options.quick:
        header["Quick run"] = "the sizes are tiny, so figures and verdicts mean nothing"
    print(f"# Benchmarks\n\n{bullets(header)}\n{_LEGEND}\n", flush=True)

    runner = Runner(quick=options.quick, folder=folder, later=options.later)
    run, outcomes = partial(attempt, runner, header), {}
    shared = [name for name in options.cases if name not in ALONE]
    if min(options.jobs, len(shared)) > 1:
        # Forking a process that has run torch can hang.
        with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
            outcomes |= zip(shared, pool.map(run, shared), strict=True)
    outcomes |= {name: run(name) for name in options.cases if name not in outcomes}
    verdicts = {name: one for name, one in outcomes.items() if one is not None}
    broken = [name for name in outcomes if name not in verdicts]
    every = [met for case in verdicts.values() for met in case]
    print(f"{sum(every)} of {len(every)} targets met. Tables and values are in {folder}.")
    if missed := [name for name, case in verdicts.items() if not all(case)]:
        print(f"MISSED in: {', '.join(missed)}.")
    if broken:
        print(f"BROKE, and not measured: {', '.join(broken)}.")
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
