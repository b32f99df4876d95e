"""How many copies of the data are simulated for each part of a round."""

from ana_cli.sources.source import Source
from ana_cli.summaries.quadrature import power_of_two

# For the means, whose error goes straight into the estimates.
FINE_STEPS, FINE_GROUPS = 2**18, 2**11
MOST_RUNS = 1024  # trajectories for the means, however short they are
COARSE = 4  # times fewer
LEAST_COPIES = 32  # for fine means: they add 1 / 32 to the variance
NOISE_SHARE = 0.005  # of the information, that noisy slopes may lose


class PanelEffort:
    """`limit` is the user's own number of runs, or rows of groups, for one evaluation."""

    def __init__(self, source: Source, limit: int | None) -> None:
        units = self._units = source.units
        self._is_paths = not source.problem.distributions
        copies = FINE_GROUPS / units.count
        if self._is_paths:
            copies = min(FINE_STEPS / units.size, MOST_RUNS / units.count)
        self._copies, self._most = copies, float("inf")
        if limit is not None:
            self._most = limit / (units.count if units.is_trajectory else units.size)

    def for_means(self, is_fine: bool) -> int:
        copies = max(self._copies, LEAST_COPIES / (1 if self._is_paths else 2))
        return self._count(copies if is_fine else copies / COARSE)

    def for_covariance(self, is_fine: bool) -> int:
        copies = max(
            self._copies * (2 if self._is_paths else 0.5), LEAST_COPIES / self._units.count
        )
        return self._count(copies if is_fine else max(copies / COARSE, 8 / self._units.count))

    def for_slopes(self, is_fine: bool, enough: int) -> int:
        """At each point. `enough` is what the noise of the last round's slopes asked for."""
        least = max(self._copies / (16 if self._is_paths else 4), 4 / self._units.count)
        most = max(self._copies, least) / (1 if is_fine else COARSE)
        return self._count(
            min(
                max(enough / (1 if is_fine else COARSE), least / (1 if is_fine else 2)),
                max(most, least),
            )
        )

    def enough_slopes(self, used: int, noise_share: float) -> int:
        return int(min(used * noise_share / NOISE_SHARE, 2**20))

    def for_pilot(self) -> int:
        return max(self._count(self._copies / 32), 4)

    def _count(self, copies: float) -> int:
        return power_of_two(min(copies, self._most))
