"""Choose, from simulations, how the score is estimated: its functions, steps and draws."""

from dataclasses import replace

import torch
from torch import Tensor

from ana_cli.laws.space import Space
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import NEGLIGIBLE
from ana_cli.sources.response import RESPONSE, effect_scales, has_jumps
from ana_cli.sources.source import Source
from ana_cli.summaries.effort import COARSE, MISFIT, Effort
from ana_cli.summaries.instruments import Moments, Score, measure_moments
from ana_cli.summaries.protocol import Calibration
from ana_cli.summaries.quadrature import Quadrature
from ana_cli.summaries.sieve import Richness, Sieve
from ana_cli.units import Cells

# Difference steps, in Fisher's metric for one row. Across jumps, bias and noise are in balance
# at a step that falls as draws^(-1/5).
SMOOTH_STEP, JUMP_STEP = 1e-3, 0.45
LONGEST_JUMP_STEP = 0.5  # in long moves, along a weak direction
WORTHWHILE = 0.03  # the share of the information for which richer functions are taken
SURE = 3.0  # times its noise, beyond which a gain is believed
PILOT_CELLS = 16  # at most: few, so that each has many draws


class ScoreBuilder:
    """Instruments come from a fixed quadrature, the same for every seed. Any would be unbiased."""

    def __init__(self, source: Source, limit: int | None = None) -> None:
        """`limit` is the user's number of simulations for one evaluation."""
        self._source, self._limit = source, limit
        self._noise = Noise((0,), source.device).at("instruments")

    def calibrate(self, point: Tensor, free: list[int] | None = None) -> Calibration:
        """A first guess, with steps along the scalars themselves."""
        source, free = self._source, free or list(range(len(point)))
        steps = RESPONSE * effect_scales(source, Unknowns(point), self._noise.at("steps"))
        jumps = has_jumps(source, point, steps.diag(), self._noise.at("jumps"))
        scales = source.long_moves(point, steps / RESPONSE)
        axes = steps.diag()[:, free]
        calibration = Calibration(jumps, int(Richness.QUADRATIC), scales, axes, RESPONSE, free)
        # Along collinear scalars the survey would see only noise.
        few = Effort(PILOT_CELLS * len(point), COARSE.total // PILOT_CELLS)
        surveyed = self.survey(point, self.score(point, calibration, few)[1])
        return replace(calibration, jumps=surveyed.jumps, richness=surveyed.richness)

    def adapted_at(self, point: Tensor, free: list[int] | None = None) -> Calibration:
        """A calibration that is ready for fine effort, without rounds to lead up to it."""
        calibration = self.score(point, self.calibrate(point, free), COARSE)[1]
        return self.score(point, self.survey(point, calibration), COARSE)[1]

    def survey(self, point: Tensor, calibration: Calibration) -> Calibration:
        """Choose the plainest functions that hold nearly all the information."""
        source = self._source
        if not calibration.jumps:  # rare jumps may not have shown where the fit began
            steps = calibration.axes * RESPONSE / calibration.step
            jumps = has_jumps(source, point, steps, self._noise.at("jumps"))
            calibration = replace(calibration, jumps=jumps)
        pilot = Effort(min(2 * len(point) + 2, PILOT_CELLS), COARSE.total)
        moments, calibration = self._measure(
            point, replace(calibration, richness=Richness.SPLINES), pilot
        )
        # Squares are exact for a normal law. For counts they only seem so, until an outlier comes.
        middle = [Richness.ATOMS] if calibration.jumps else [Richness.QUADRATIC, Richness.CUBIC]
        counts = moments.sieve.counts
        # With many cells, each has few draws, and its finer functions are mostly noise.
        seen = sum(counts[: middle[-1]]) + 2 * source.units.width
        seen = seen if len(moments.cells) > 1 else sum(counts)
        signals = moments.products(moments.slopes)[:seen]
        usable = (signals - SURE * moments.products(moments.errors)[:seen]).cumsum(dim=0)
        floor = NEGLIGIBLE * signals.sum(dim=0).diagonal().max()
        for plain in (Richness.LINEAR, *middle):
            # No longer run of functions may gain in any direction, nor the plain ones be noise.
            longer = usable[sum(counts[:plain]) - 1 :]
            gains = longer - (1 + WORTHWHILE) * longer[0]
            if torch.linalg.eigvalsh(gains).max() <= WORTHWHILE * floor:
                return replace(calibration, richness=int(plain))
        return replace(calibration, richness=int(Richness.SPLINES))

    def misfit(self, point: Tensor, calibration: Calibration) -> float:
        """In all the functions, as a chi-square over its degrees of freedom."""
        calibration = replace(calibration, richness=Richness.SPLINES, axes=calibration.axes[:, :0])
        observed = self._measure(point, calibration, MISFIT)[0].observed
        return float(observed.mean(dim=0).square().mean()) / (1 / len(observed) + 1 / MISFIT.total)

    def score(
        self, point: Tensor, calibration: Calibration, effort: Effort
    ) -> tuple[Score, Calibration]:
        """The score at `point`, with its slopes by scalar, and the calibration for next time."""
        moments, calibration = self._measure(point, calibration, effort)
        score = Score.of(moments)
        per_scalar = torch.linalg.inv(calibration.axes[calibration.free])
        information = (score.slopes + score.slopes.T) / 2
        adapted = along_information(self._source, point, calibration, information, per_scalar)
        return replace(score, slopes=score.slopes @ per_scalar), adapted

    def rule(
        self, cells: Cells, calibration: Calibration, effort: Effort, noise: Noise
    ) -> Quadrature:
        """For the means, whose error goes straight into the estimates."""
        draws = effort.for_means(self._source, cells, calibration.jumps, self._limit)
        return Quadrature(self._source, cells, draws, noise)

    def _measure(
        self, point: Tensor, calibration: Calibration, effort: Effort
    ) -> tuple[Moments, Calibration]:
        rule = effort.for_instruments(
            self._source, calibration.richness, calibration.jumps, self._limit, self._noise
        )
        draws = rule.draws * rule.replicates
        step = JUMP_STEP * draws ** (-1 / 5) if calibration.jumps else SMOOTH_STEP
        calibration = replace(
            calibration, axes=calibration.axes * (step / calibration.step), step=step
        )
        calibration = replace(calibration, axes=capped(calibration.axes, calibration))
        sieve = Sieve(calibration.richness, calibration.jumps, rule, point)
        return measure_moments(
            rule, sieve, point, calibration.axes, central=calibration.jumps
        ), calibration


def along_information(
    space: Space,
    point: Tensor,
    calibration: Calibration,
    information: Tensor,
    per_scalar: Tensor,
    longest: float | None = None,
) -> Calibration:
    """Steps along the information's eigenvectors suit collinear and unscaled covariates."""
    variances, directions = torch.linalg.eigh(information)
    root = variances.clamp(min=0).sqrt()[:, None] * directions.T @ per_scalar
    effects = calibration.scales.clone()
    effects[calibration.free] = torch.minimum(1 / root.norm(dim=0), 2 * effects[calibration.free])
    calibration = replace(calibration, scales=space.long_moves(point, effects))
    scales = calibration.scales[calibration.free]
    _, sizes, turns = torch.linalg.svd(root * scales)
    axes = torch.zeros_like(calibration.axes)
    axes[calibration.free] = scales[:, None] * turns.T * (calibration.step / sizes).clamp(max=1)
    axes = capped(axes, calibration, longest)
    # Steps that still serve are kept, so that their noise stays frozen too.
    is_alike = torch.linalg.svdvals(per_scalar @ axes[calibration.free]).log2().abs().max() < 1
    return calibration if is_alike else replace(calibration, axes=axes)


def capped(axes: Tensor, calibration: Calibration, longest: float | None = None) -> Tensor:
    lengths = (axes / calibration.scales[:, None]).norm(dim=0)
    longest = longest or (LONGEST_JUMP_STEP if calibration.jumps else 2 * calibration.step)
    return axes / (lengths / longest).clamp(min=1)
