"""How many simulations go into one evaluation of the score, and on which rule."""

import math
from dataclasses import dataclass

from ana_cli.noise import Noise
from ana_cli.sources.source import Source
from ana_cli.summaries.quadrature import Quadrature, power_of_two
from ana_cli.summaries.sieve import DRAWS_PER_FUNCTION, Richness
from ana_cli.units import Cells

EXACT_DRAWS = 8  # on one smooth noise, a balanced grid of these is exact for squares
LONG_DATA = 8  # times the total: on long data, a row gets fewer draws beyond this


@dataclass(frozen=True)
class Effort:
    """In both methods, `limit` is the user's own number of simulations."""

    cells: int | None  # the most that take part
    total: int  # over all cells, where a few draws for each would do
    per_row: int = 0  # where they would not

    def for_means(self, source: Source, cells: Cells, jumps: bool, limit: int | None) -> int:
        """Draws for each cell. Their error goes straight into the estimates."""
        rows, budget = len(cells.members) / len(cells), self.total / len(cells)
        draws = max(EXACT_DRAWS * rows, budget / EXACT_DRAWS**2)
        if limit is not None:
            draws = limit / len(cells)
        elif jumps and len(cells) == 1:
            draws = max(budget / 2, draws)
        elif jumps or source.noise_dim > 1:
            # One long rule is more even than many short ones.
            most = budget / LONG_DATA if len(cells) == 1 else budget * LONG_DATA
            draws = max(min(self.per_row * rows, most), draws, self.per_row / LONG_DATA)
        return power_of_two(draws)

    def for_instruments(
        self, source: Source, richness: int, jumps: bool, limit: int | None, noise: Noise
    ) -> Quadrature:
        """Their error costs only precision, in proportion to its square."""
        width, has_knots = source.units.width, richness == Richness.SPLINES
        balanced = not (has_knots or jumps)
        is_exact = balanced and source.noise_dim <= 1
        cells = source.units.cells(self.cells and max(self.cells, self.total * is_exact))
        # Two replicates show the noise of many cells together. A lone cell needs more.
        replicates = 1 if is_exact else 2 if len(cells) > 1 else 4

        functions = width * (width + 3) // 2  # up to the squares
        if has_knots:
            least: float = min(functions, 4)
            most = FINE.total / 4 / min(width, 2)
        else:
            least, most = min(functions / 4, 4), DRAWS_PER_FUNCTION * EXACT_DRAWS * functions
        budget = min(self.total, limit or math.inf) / len(cells)
        draws = max(min(budget, most, source.largest_batch), DRAWS_PER_FUNCTION * least)
        if is_exact and width == 1 and len(cells) > 1:
            draws = EXACT_DRAWS * (1 + (richness == Richness.CUBIC))
        elif jumps and limit is None:
            draws = max(draws, min(self.per_row, LONG_DATA * budget))
        each = power_of_two(draws) // replicates
        return Quadrature(source, cells, each, noise, balanced, not balanced, replicates)


COARSE = Effort(cells=1024, total=2**14, per_row=32)
FINE = Effort(cells=None, total=2**18, per_row=256)
MISFIT = Effort(cells=512, total=2**14)
