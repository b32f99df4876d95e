"""Joint laws of (mu, |sigma|), judged by a classifier that tries to tell them from the truth."""

from collections.abc import Iterator, Sequence

from benchmarks.fits import C2ST_DRAWS, Record, fit
from benchmarks.measures import largest
from benchmarks.runner import Runner
from benchmarks.tables import COST, Table, cost, each

MOST_C2ST = {"gaussian_2d": 0.55, "dirichlet_111": 0.53, "dirichlet_123": 0.53}
SEEDS = 3


def run(runner: Runner) -> Iterator[Table]:
    draws = runner.size(C2ST_DRAWS, 50)
    table = Table(
        "Joint laws of mu and sigma",
        "C2ST is the accuracy of scikit-learn's default random forest over 5 shuffled folds, on "
        f"{draws:,} learnt and {draws:,} true draws. Chance is 0.5.",
        ["Law", "C2ST, by seed", *COST],
    )
    for law, most in MOST_C2ST.items():
        records = runner.over_seeds(f"problem=poisson law={law} checks=false", SEEDS, _judge, draws)
        scores = [record.figure("c2st") for record in records]
        met = largest(scores) <= most
        table.add(law, each(scores, ".3f"), *cost(records), target=f"each at most {most}", met=met)
    yield table


def _judge(overrides: Sequence[str], draws: int) -> Record:
    done = fit(overrides)
    return done.record(c2st=done.c2st(draws)) if done.result.samples else done.record()
