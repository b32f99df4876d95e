"""How a budget is shared among the rounds: small ones to get near, and then each twice the last."""

from ana_cli.sources.paid import PaidSource

# Without a budget: runs for each of the data's, and the least. A budget may buy more.
USUAL_COPIES, USUAL_LEAST, MOST_OVER_USUAL = 100, 4000, 5
# The least budget: after the start and one round, it leaves the last runs over a quarter.
LEAST_RUNS_AN_UNKNOWN, LEAST_COPIES = 100, (20, 40)  # of rows with a context, and of a panel
COARSE_SHARE = 1 / 80  # of the runs, in one coarse round
COARSE_RUNS_AN_UNKNOWN, COARSE_COPIES = 32, 8  # at least; the second of a panel
FINE_ROUNDS = 5  # the last two give the means, from three quarters of their runs


def least_runs(source: PaidSource) -> int:
    units, laws = source.units, len(source.problem.distributions)
    count = len(source.problem.scalars) + laws * (laws + 3) // 2
    return max(LEAST_RUNS_AN_UNKNOWN * (count + 2), LEAST_COPIES[units.is_panel] * units.sites)


def usual_runs(source: PaidSource) -> int:
    sites = source.units.count if source.units.is_pooled else source.units.sites
    return max(USUAL_COPIES * sites, USUAL_LEAST, 2 * least_runs(source))


def wanted_runs(source: PaidSource) -> int:
    return usual_runs(source) * (1 if source.ledger.budget is None else MOST_OVER_USUAL)


def coarse_size(source: PaidSource) -> float:
    units = source.units
    least = COARSE_RUNS_AN_UNKNOWN * (len(source.intervals) + 2)
    return max(COARSE_SHARE * source.planned, least, COARSE_COPIES * units.sites * units.is_panel)


def fine_size(source: PaidSource, before: float | None, is_near: bool) -> float:
    """After a fine round of that size, if any. The last takes all that is left."""
    left, least = source.runs_left, max(coarse_size(source), COARSE_COPIES * source.units.sites)
    size = left / (2**FINE_ROUNDS - 1) if before is None else before * (1 + is_near)
    size = max(size, least)
    return size if left >= 2.5 * size else left
