"""Problems with several local optima: does every seed find the one that the exact MLE is at?"""

from collections.abc import Iterator
from dataclasses import asdict

from benchmarks.gauntlet import samples
from benchmarks.gauntlet.catalogue import CASES
from benchmarks.gauntlet.trial import run_trial
from benchmarks.runner import Runner
from benchmarks.tables import Table

SEEDS = 20
FALSE = 1.5  # standard errors
FRESH_DATA = {"g-and-k": samples.g_and_k, "Merton": samples.merton}
NAMES = (*(name for name in CASES if name.startswith("mixture")), *FRESH_DATA)


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "False optima",
        f"A fit counts as false if it does not converge, or ends over {FALSE} standard errors from "
        f"the exact MLE. Each seed draws new data for {' and '.join(FRESH_DATA)}.",
        ["Case", "Seeds", "False", "Largest distance"],
    )
    for name in runner.size(NAMES, NAMES[1:2]):
        distances, case = [], None
        for seed in runner.seeds(SEEDS):
            if case is None or name in FRESH_DATA:
                case = FRESH_DATA[name](seed) if name in FRESH_DATA else CASES[name]()
                reference = case.reference()
            trial = run_trial(case, seed, checks=False)
            distances.append(trial.distance(*reference))
            runner.log.append({"case": name, "distance": distances[-1]} | asdict(trial))
        false = sum(distance > FALSE for distance in distances)
        table.add(name, len(distances), false, max(distances), target="none", met=not false)
    yield table
