"""The paper's algorithm, with networks on both sides, on its own experiments and on others."""

from collections.abc import Iterator, Sequence

import numpy as np

from ana_cli.commands.config import compose_settings
from benchmarks.fits import C2ST_DRAWS, Record, fit, seeded, warm_up
from benchmarks.measures import distance_from_mle, largest
from benchmarks.paper.experiments import FURTHER_LAWS, JOINT_LAWS
from benchmarks.runner import Runner
from benchmarks.tables import Table, each

SEEDS, OVER_FLOOR, MOST_SECONDS, OF_LITERAL = 3, 2.5, 90, 0.1
TIMED_ITERATIONS = 500  # of the literal recipe, all of whose iterations cost the same
PRESETS = ("poisson", "bimodal", *FURTHER_LAWS, *JOINT_LAWS)
UNSEEN = ("three_modes", "narrow", "rare_mode")
SCALARS = {"option": "sigma", "cir": "tau", "kappa_fine": "kappa", "kappa_coarse": "kappa"}


def run(runner: Runner) -> Iterator[Table]:
    warm_up()
    yield _laws(runner)
    yield _scalars(runner)


def _laws(runner: Runner) -> Table:
    table = Table(
        "Laws, by two networks",
        "`method=alternating` with its defaults. W1 is sliced in two dimensions. The last column "
        f"scales {TIMED_ITERATIONS} iterations of the literal recipe to its full length. The last "
        f"{len(UNSEEN)} laws are not the paper's.",
        ["Law", "W1 / floor, by seed", "Fit checks passed", "Seconds", "With `recipe=paper`"],
    )
    choices = {name: f"experiment=paper_{name}" for name in PRESETS}
    choices |= {name: f"experiment=paper_bimodal law={name}" for name in UNSEEN}
    for name, choice in choices.items():
        records = runner.over_seeds(choice, SEEDS, _judge, runner.size(C2ST_DRAWS, 50))
        ratios, seconds = [one.figure("ratio") for one in records], [one.seconds for one in records]
        passed = sum(bool(one.fit and one.fit.adequate) for one in records)
        literal, median = _literal_seconds(runner, choice), float(np.median(ratios))
        is_quick = max(seconds) < min(MOST_SECONDS, OF_LITERAL * literal)
        cells = each(ratios, ".1f"), passed, round(np.median(seconds)), round(literal)
        target = f"a median of {OVER_FLOOR}; all but one; {MOST_SECONDS} s, and a tenth of that"
        met = median <= OVER_FLOOR and passed >= SEEDS - 1 and is_quick
        table.add(name, *cells, target=target, met=met)
    return table


def _judge(overrides: Sequence[str], draws: int) -> Record:
    done = fit(overrides)
    if len(done.result.samples) > 1:
        figures = done.joint_figures(draws, with_c2st=False)
        return done.record(ratio=figures["sliced"] / figures["sliced floor"])
    return done.record(ratio=done.w1() / done.floor()) if done.result.samples else done.record()


def _literal_seconds(runner: Runner, choice: str) -> float:
    overrides = [*choice.split(), "recipe=paper", "checks=false"]
    short = runner.sized([*overrides, f"alternating.max_iterations={TIMED_ITERATIONS}"])
    each_one = np.median(np.diff(fit(short).result.metrics["seconds"]))
    return float(each_one * compose_settings(overrides).fit.alternating.max_iterations)


def _scalars(runner: Runner) -> Table:
    table = Table(
        "Scalars, by two networks",
        "From the exact MLE, in its errors. Where there is none, from the solved method's "
        "estimate, in the errors of that, and then in the networks' own.",
        ["Preset", "Scalar", "Distance", "In its own errors", "Seconds"],
    )
    for preset, name in {"poisson": "sigma", **SCALARS}.items():
        choice = f"experiment=paper_{preset}"
        records = runner.over_seeds(choice, SEEDS, _judge, runner.size(C2ST_DRAWS, 50))
        for seed, record in zip(runner.seeds(SEEDS), records, strict=True):
            if name not in record.reference:
                solved = f"{choice} method=solved optimizer=lbfgs loss=wgan"
                record.reference = fit(runner.sized(seeded(solved, seed))).result.parameters
        distances = [one.distance_from_mle(name) for one in records]
        own = [distance_from_mle(one.reference, one.parameters, name) for one in records]
        cells = each(distances, "+.2f"), each(-np.array(own), "+.2f")
        seconds = round(np.median([one.seconds for one in records]))
        table.add(
            preset, name, *cells, seconds, target="each within 1", met=largest(distances) <= 1
        )
    return table
