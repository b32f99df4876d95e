"""Published PEtab problems, from the folder that ANA_PETAB names."""

import time
from collections.abc import Iterator

import ana_cli
from benchmarks.fits import warm_up
from benchmarks.gauntlet import solvers
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

SEEDS, CLOSE = 2, 0.5
# The best known log-likelihood, and the seconds allowed.
PUBLISHED = {
    "Boehm": (-138.22, 120),
    "Bruno": (46.69, 120),
    "Blasi": (642.83, 120),
    "Crauste": (-190.96, 1200),
    "Sneyd": (319.79, 1200),
}


def run(runner: Runner) -> Iterator[Table]:
    table = Table(
        "PEtab problems",
        "From the bounds alone, by seed. `Found by` counts the searches that ended at the best. "
        "Blasi's target is for a noise of 0.1, which is not the best.",
        ["Problem", "Log-likelihood", "Found by", "Runs", "Seconds"],
    )
    warm_up()
    for name, (best, limit) in PUBLISHED.items() if solvers.petab_file("Boehm") else ():
        file, fits, seconds = solvers.petab_file(name), [], []
        for seed in runner.seeds(SEEDS):
            began = time.perf_counter()
            fits.append(result := ana_cli.fit("petab", file, seed=seed, progress=False))
            seconds.append(time.perf_counter() - began)
            runner.note(
                problem=name,
                log_likelihood=result.log_likelihood,
                seconds=seconds[-1],
                warnings=result.warnings,
                intervals={name: one.ci95 for name, one in result.parameters.items()},
            )
        values = [one.log_likelihood for one in fits]
        found = [f"{one.searches.found}/{one.searches.count}" for one in fits]
        cells = each(values, ".2f"), found, [one.runs.count for one in fits], each(seconds, ".0f")
        met = min(values) > best - CLOSE and max(seconds) < limit
        table.add(name, *cells, target=f"{best}, in {limit} s", met=met)
    yield table
