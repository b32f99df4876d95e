"""Whole commands, against the time that Python takes to import torch."""

import re
import statistics
import sys
from collections import defaultdict
from collections.abc import Iterator

from benchmarks import processes
from benchmarks.processes import ANA_TRAIN
from benchmarks.runner import Runner
from benchmarks.tables import Table

PROBLEMS = ("cir", "poisson", "bimodal", "option")
ANSWERS = {"--help": 0, "loss=nonsense": 2}  # with the exit status of each
ROUNDS = 5
MOST_RATIO = 6
_IMPORT = [sys.executable, "-c", "import torch"]


def run(runner: Runner) -> Iterator[Table]:
    processes.run(_IMPORT)  # fills the disk cache
    seconds: dict[str, list[float]] = defaultdict(list)
    calls = {}
    for _ in runner.seeds(ROUNDS):  # in turns, so that a busy moment falls on all alike
        seconds["torch"].append(processes.run(_IMPORT).seconds)
        for problem in PROBLEMS:
            usage, result = processes.whole_run(runner.sized([f"problem={problem}"]))
            seconds[problem].append(usage.seconds)
            calls[problem] = result["simulations"]
        for argument, status in ANSWERS.items():
            seconds[argument].append(processes.run([ANA_TRAIN, argument], status=status).seconds)
    runner.log += [{"command": key, "seconds": times} for key, times in seconds.items()]

    table = Table(
        "Whole commands",
        "Each is a fresh process. A run includes its checks, plots and report.",
        ["Command", "Seconds, by round", "Median", "Ratio", "Simulator calls"],
    )
    medians = {key: statistics.median(times) for key, times in seconds.items()}
    ratios = {key: median / medians["torch"] for key, median in medians.items()}

    def cells(command: str, key: str) -> tuple[object, ...]:
        return f"`{command}`", seconds[key], medians[key], ratios[key], calls.get(key, "")

    table.add(*cells('python -c "import torch"', "torch"))
    for problem in PROBLEMS:
        row, met = cells(f"ana-train problem={problem}", problem), ratios[problem] <= MOST_RATIO
        table.add(*row, target=f"ratio at most {MOST_RATIO}", met=met)
    for argument, status in ANSWERS.items():
        met = not imports_torch([ANA_TRAIN, argument], status)
        table.add(*cells(f"ana-train {argument}", argument), target="torch not imported", met=met)
    yield table


def imports_torch(arguments: list[str], status: int = 0) -> bool:
    """Whether `python ARGUMENTS` does."""
    imports = processes.run([sys.executable, "-X", "importtime", *arguments], status=status).stderr
    return re.search(r"\|\s+torch$", imports, re.MULTILINE) is not None
