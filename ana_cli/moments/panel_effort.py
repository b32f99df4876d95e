"""How many copies of the data are simulated for each part of a round."""

from ana_cli.moments.quadrature import power_of_two
from ana_cli.simulation.panel import PanelSimulator

FINE_STEPS, FINE_GROUPS = (
    2**18,
    2**11,
)  # for the means, whose error goes straight into the estimates
MOST_RUNS = 1024  # trajectories for the means, however short they are
COARSE = 4  # times fewer
LEAST_COPIES = 32  # for fine means: they add 1 / 32 to the variance
NOISE_SHARE = 0.005  # of the information, that noisy slopes may lose


class PanelEffort:
    """`limit` is the user's own number of runs, or rows of groups, for one evaluation."""

    def __init__(self, simulator: PanelSimulator, limit: int | None) -> None:
        panel = self._panel = simulator.panel
        self._is_paths = not simulator.problem.distributions
        copies = FINE_GROUPS / panel.units
        if self._is_paths:
            copies = min(FINE_STEPS / panel.rows, MOST_RUNS / panel.units)
        self._copies, self._most = copies, float("inf")
        if limit is not None:
            self._most = limit / (panel.units if panel.is_trajectory else panel.rows)

    def for_means(self, is_fine: bool) -> int:
        copies = max(self._copies, LEAST_COPIES / (1 if self._is_paths else 2))
        return self._count(copies if is_fine else copies / COARSE)

    def for_covariance(self, is_fine: bool) -> int:
        copies = max(
            self._copies * (2 if self._is_paths else 0.5), LEAST_COPIES / self._panel.units
        )
        return self._count(copies if is_fine else max(copies / COARSE, 8 / self._panel.units))

    def for_slopes(self, is_fine: bool, enough: int) -> int:
        """At each point. `enough` is what the noise of the last round's slopes asked for."""
        least = max(self._copies / (16 if self._is_paths else 4), 4 / self._panel.units)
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
