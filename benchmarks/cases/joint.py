"""Joint laws of (mu, |sigma|), judged by a classifier that tries to tell them from the truth."""

from collections.abc import Iterator, Sequence

from benchmarks.fits import C2ST_DRAWS, Record, fit
from benchmarks.measures import largest
from benchmarks.runner import Runner
from benchmarks.tables import COST, Table, cost, each

MOST_C2ST = {"gaussian_2d": 0.55, "dirichlet_111": 0.53, "dirichlet_123": 0.53}
SEEDS = 5


def run(runner: Runner) -> Iterator[Table]:
    draws = runner.size(C2ST_DRAWS, 50)
    table = Table(
        "Joint laws of mu and sigma",
        "C2ST is the accuracy of scikit-learn's default random forest over 5 shuffled folds, on "
        f"{draws:,} learnt and {draws:,} true draws. Chance is 0.5. Sliced W1 is the "
        "largest along the axes and 100 lines, in spreads.",
        ["Law", "C2ST, by seed", "Sliced W1", "Of the hidden draws", *COST],
    )
    for law, most in MOST_C2ST.items():
        records = runner.over_seeds(f"problem=poisson law={law}", SEEDS, _judge, draws)
        scores = [record.figure("c2st") for record in records]
        met = largest(scores) <= most
        keys = ("c2st", "sliced", "sliced floor")
        cells = (each((record.figure(key) for record in records), ".3f") for key in keys)
        table.add(law, *cells, *cost(records), target=f"each at most {most}", met=met)
    yield table


def _judge(overrides: Sequence[str], draws: int) -> Record:
    done = fit(overrides)
    return done.record(**done.joint_figures(draws)) if done.result.samples else done.record()
