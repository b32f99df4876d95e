"""Choose, from simulations, how the score is estimated: its functions, steps and draws."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from ana_cli.designs import Cells
from ana_cli.moments.effort import COARSE, MISFIT, Effort
from ana_cli.moments.instruments import Moments, Score, measure_moments
from ana_cli.moments.quadrature import Quadrature
from ana_cli.moments.scaling import NEGLIGIBLE
from ana_cli.moments.sieve import Richness, Sieve
from ana_cli.noise import Noise
from ana_cli.simulation.response import RESPONSE, difference_steps, has_jumps, scalar_units
from ana_cli.simulation.simulator import Simulator
from ana_cli.unknowns.space import Space
from ana_cli.unknowns.state import Unknowns

# Difference steps, in Fisher's metric for one row. Across jumps, bias and noise are in balance
# at a step that falls as draws^(-1/5).
SMOOTH_STEP, JUMP_STEP = 1e-3, 0.45
LONGEST_JUMP_STEP = 0.5  # in units, along a weak direction
WORTHWHILE = 0.03  # the share of the information for which richer functions are taken
SURE = 3.0  # times its noise, beyond which a gain is believed
PILOT_CELLS = 16  # at most: few, so that each has many draws


@dataclass(frozen=True)
class Calibration:
    jumps: bool
    richness: int
    units: Tensor  # a long move of each scalar
    axes: Tensor  # (scalars, free): difference steps, along the eigenvectors of the information
    step: float  # their length in Fisher's metric
    free: list[int]  # the scalars that move
    # For trajectories and groups: the auxiliary model's form, and the runs that a slope needs.
    structure: dict[str, Tensor] = field(default_factory=dict)
    draws: int = 0


class ScoreBuilder:
    """Instruments come from a fixed quadrature, the same for every seed. Any would be unbiased."""

    def __init__(self, simulator: Simulator, limit: int | None = None) -> None:
        """`limit` is the user's number of simulations for one evaluation."""
        self._simulator, self._limit = simulator, limit
        self._noise = Noise((0,), simulator.device).at("instruments")

    def calibrate(self, point: Tensor, free: list[int] | None = None) -> Calibration:
        """A first guess, with steps along the scalars themselves."""
        simulator, free = self._simulator, free or list(range(len(point)))
        steps = difference_steps(simulator, Unknowns(point), self._noise.at("steps"))
        jumps = has_jumps(simulator, point, steps.diag(), self._noise.at("jumps"))
        units = scalar_units(simulator, point, steps / RESPONSE)
        axes = steps.diag()[:, free]
        known = Calibration(jumps, int(Richness.QUADRATIC), units, axes, RESPONSE, free)
        # Along collinear scalars the survey would see only noise.
        few = Effort(PILOT_CELLS * len(point), COARSE.total // PILOT_CELLS)
        surveyed = self.survey(point, self.score(point, known, few)[1])
        return replace(known, jumps=surveyed.jumps, richness=surveyed.richness)

    def adapted_at(self, point: Tensor, free: list[int] | None = None) -> Calibration:
        """A calibration that is ready for fine effort, without rounds to lead up to it."""
        known = self.score(point, self.calibrate(point, free), COARSE)[1]
        return self.score(point, self.survey(point, known), COARSE)[1]

    def survey(self, point: Tensor, known: Calibration) -> Calibration:
        """Choose the plainest functions that hold nearly all the information."""
        simulator = self._simulator
        if not known.jumps:  # rare jumps may not have shown where the fit began
            steps = known.axes * RESPONSE / known.step
            jumps = has_jumps(simulator, point, steps, self._noise.at("jumps"))
            known = replace(known, jumps=jumps)
        pilot = Effort(min(2 * len(point) + 2, PILOT_CELLS), COARSE.total)
        moments, known = self._measure(point, replace(known, richness=Richness.SPLINES), pilot)
        # Squares are exact for a normal law. For counts they only seem so, until an outlier comes.
        middle = [Richness.ATOMS] if known.jumps else [Richness.QUADRATIC, Richness.CUBIC]
        counts = moments.sieve.counts
        # With many cells, each has few draws, and its finer functions are mostly noise.
        seen = sum(counts[: middle[-1]]) + 2 * simulator.design.width
        seen = seen if len(moments.cells) > 1 else sum(counts)
        signals = moments.products(moments.slopes)[:seen]
        usable = (signals - SURE * moments.products(moments.errors)[:seen]).cumsum(dim=0)
        # Fewer than two cells for each scalar leave directions in which they show only noise.
        unseen = max(2 * len(known.free) / PILOT_CELLS - 1, 0) * (len(moments.cells) > 1)
        floor = (NEGLIGIBLE + WORTHWHILE * unseen) * signals.sum(dim=0).diagonal().max()
        for plain in (Richness.LINEAR, *middle):
            # No longer run of functions may gain in any direction, nor the plain ones be noise.
            longer = usable[sum(counts[:plain]) - 1 :]
            gains = longer - (1 + WORTHWHILE) * longer[0]
            if torch.linalg.eigvalsh(gains).max() <= WORTHWHILE * floor:
                return replace(known, richness=int(plain))
        return replace(known, richness=int(Richness.SPLINES))

    def misfit(self, point: Tensor, known: Calibration) -> float:
        """In all the functions, as a chi-square over its degrees of freedom."""
        known = replace(known, richness=Richness.SPLINES, axes=known.axes[:, :0])
        observed = self._measure(point, known, MISFIT)[0].observed
        return float(observed.mean(dim=0).square().mean()) / (1 / len(observed) + 1 / MISFIT.total)

    def score(self, point: Tensor, known: Calibration, effort: Effort) -> tuple[Score, Calibration]:
        """The score at `point`, with its slopes by scalar, and the calibration for next time."""
        moments, known = self._measure(point, known, effort)
        score = Score.of(moments)
        per_scalar = torch.linalg.inv(known.axes[known.free])
        information = (score.slopes + score.slopes.T) / 2
        adapted = along_information(self._simulator, point, known, information, per_scalar)
        return replace(score, slopes=score.slopes @ per_scalar), adapted

    def rule(self, cells: Cells, known: Calibration, effort: Effort, noise: Noise) -> Quadrature:
        """For the means, whose error goes straight into the estimates."""
        draws = effort.for_means(self._simulator, cells, known.jumps, self._limit)
        return Quadrature(self._simulator, cells, draws, noise)

    def _measure(
        self, point: Tensor, known: Calibration, effort: Effort
    ) -> tuple[Moments, Calibration]:
        rule = effort.for_instruments(
            self._simulator, known.richness, known.jumps, self._limit, self._noise
        )
        draws = rule.draws * rule.replicates
        step = JUMP_STEP * draws ** (-1 / 5) if known.jumps else SMOOTH_STEP
        known = replace(known, axes=known.axes * (step / known.step), step=step)
        known = replace(known, axes=capped(known.axes, known))
        sieve = Sieve(known.richness, known.jumps, rule, point)
        return measure_moments(rule, sieve, point, known.axes, central=known.jumps), known


def along_information(
    space: Space, point: Tensor, known: Calibration, information: Tensor, per_scalar: Tensor
) -> Calibration:
    """Steps along the information's eigenvectors suit collinear and unscaled covariates."""
    variances, directions = torch.linalg.eigh(information)
    root = variances.clamp(min=0).sqrt()[:, None] * directions.T @ per_scalar
    reach = known.units.clone()
    reach[known.free] = torch.minimum(1 / root.norm(dim=0), 2 * reach[known.free])
    known = replace(known, units=scalar_units(space, point, reach))
    units = known.units[known.free]
    _, sizes, turns = torch.linalg.svd(root * units)
    axes = torch.zeros_like(known.axes)
    axes[known.free] = units[:, None] * turns.T * (known.step / sizes).clamp(max=1)
    axes = capped(axes, known)
    # Steps that still serve are kept, so that their noise stays frozen too.
    is_alike = torch.linalg.svdvals(per_scalar @ axes[known.free]).log2().abs().max() < 1
    return known if is_alike else replace(known, axes=axes)


def capped(axes: Tensor, known: Calibration) -> Tensor:
    lengths = (axes / known.units[:, None]).norm(dim=0)
    longest = LONGEST_JUMP_STEP if known.jumps else 2 * known.step
    return axes / (lengths / longest).clamp(min=1)
