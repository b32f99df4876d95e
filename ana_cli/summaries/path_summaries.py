"""What the discriminator sees of a trajectory: each forecaster's errors, times its features.

These sums are the quasi-score of the forecaster, and some of its shape. To its features are added
the slopes of the model's mean path, which are the score where noise is only added to that path.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.errors import SimulatorError, describe_failure
from ana_cli.sources.calls import as_tensor, to_numpy
from ana_cli.sources.source import Source
from ana_cli.summaries.forecaster import LARGEST_ERROR, SHOULDER, Forecaster, Series
from ana_cli.summaries.forecaster_choice import LAGS, choose_forecasters
from ana_cli.summaries.paths import MeanPath, SeenSteps, choose_knees
from ana_cli.units import Block

FITTED_STEPS, FITTED_SHARE = 2**15, 8  # a forecaster is fitted on so many, or one run in so many
NEIGHBOURS = 3  # columns to either side that help to forecast one
FEW_VALUES = 32  # in a trajectory so short that each gets a summary of its own
_STEPS_AT_ONCE = 2**14  # whose features stay in the processor's cache


@dataclass(frozen=True)
class Pilot:
    """By block, (runs, units, length, width). The first two are antithetic."""

    centre: list[Tensor]
    moved: list[Tensor]  # with a leading axis: a step ahead along each axis, then a step behind
    sample: list[Tensor]  # independent of those


class PathSummaries:
    of_shape = 0  # so many of the last summaries go beyond the Gaussian quasi-score

    def __init__(self, source: Source, pilot: Pilot, structure: dict[str, Tensor] | None) -> None:
        """Without a `structure` it chooses one: transforms, spans, lags and curves."""
        units, self._problem = source.units, source.problem
        self._blocks = units.blocks
        self._seen_steps = [SeenSteps.of(b, units.count) for b in units.blocks]
        sample = [
            x[: min(-(-FITTED_STEPS // units.size), -(-len(x) // FITTED_SHARE))]
            for x in pilot.sample
        ]
        self._observed = units.observed
        lowest = self._observed.nan_to_num(torch.inf).amin(dim=0)
        self._lowest = lowest.where((self._observed == lowest).sum(dim=0) > 1, torch.nan)  # a floor
        self._knees = (
            structure["knees"]
            if structure
            else choose_knees(self._observed, sample, self._seen_steps)
        )
        self._path = MeanPath(self._gathered(pilot.centre), self._seen_steps)
        self._trends, self._given = self._given_features()
        offsets = [self._path.offsets(n, y) for n, y in enumerate(self._gathered(sample))]
        samples = [
            [self._series(number, y, column) for number, y in enumerate(offsets)]
            for column in range(units.width)
        ]
        self.structure = structure or {"knees": self._knees, **choose_forecasters(samples)}
        choices = (self.structure[key].tolist() for key in ("spans", "lags", "curved"))
        self._forecasters = [
            Forecaster(one, int(spans), [*LAGS, *filter(None, lags)], bool(is_curved))
            for one, spans, lags, is_curved in zip(samples, *choices, strict=True)
        ]
        self._centres = [*map(_mean_functions, self._forecasters, samples)]
        self._instruments = [self._path_slopes(*each) for each in enumerate(pilot.moved)]

    def __call__(self, outcomes: list[Tensor]) -> list[Tensor]:
        """By block, (runs, units, pieces, summaries) from (runs, units, length, width)."""
        found = []
        for number, x in enumerate(outcomes):
            runs = max(_STEPS_AT_ONCE // x[0, ..., 0].numel(), 1)
            sums = torch.cat([self._of_runs(number, some) for some in x.split(runs)]).double()
            if self._problem.summaries is not None:
                own = self._users(self._blocks[number], x)[:, :, None] / sums.shape[2]
                sums = torch.cat([own.expand(*sums.shape[:3], -1), sums], dim=3)
            found.append(sums)
        return found

    def rows_of_pieces(self) -> Tensor:
        """(pieces, 2): the first and the last row of each, block by block."""
        found = []
        for block, steps in zip(self._blocks, self._seen_steps, strict=True):
            rows = block.rows.gather(1, steps.take.amax(dim=2))
            found.append(rows.view(len(block) * steps.pieces, -1)[:, [0, -1]])
        return torch.cat(found)

    def _gathered(self, outcomes: list[Tensor]) -> list[Tensor]:
        return [
            at.gathered(x, self._knees) for at, x in zip(self._seen_steps, outcomes, strict=True)
        ]

    def _given_features(self) -> tuple[list[Tensor], list[list[Tensor]]]:
        """By block: each column's trend, and its standardised features that are not random."""
        path, seen_steps = self._path, self._seen_steps
        trends, given = [], []
        middle = torch.cat([mean.flatten(1) for mean in path.means], dim=1).mean(dim=1)
        for mean in path.means:
            trends.append(((mean.transpose(0, 3) - middle) / path.scale).transpose(0, 3).float())
        for column in range(len(middle)):
            features = [
                torch.cat([at.given, trend[column].double(), spread[column].log()])
                for at, trend, spread in zip(seen_steps, trends, path.spreads, strict=True)
            ]
            seen = torch.cat(
                [x[:, at.seen[column, 0] > 0] for x, at in zip(features, seen_steps, strict=True)],
                dim=1,
            )
            centre, spread = seen.mean(dim=1), seen.std(dim=1, correction=0)
            varies = spread > 1e-9 * (1 + centre.abs())
            given.append(
                [
                    ((x.permute(1, 2, 0) - centre) / spread)[..., varies]
                    .permute(2, 0, 1)[:, None]
                    .float()
                    for x in features
                ]
            )
        return trends, given

    def _series(self, number: int, offsets: Tensor, column: int) -> Series:
        weights = self._seen_steps[number].seen[column]
        weights = weights * (weights.cumsum(dim=2) > 1)
        near = range(max(column - NEIGHBOURS, 0), min(column + NEIGHBOURS + 1, len(offsets)))
        others = offsets[[index for index in near if index != column]]
        trend, given = self._trends[number][column], self._given[column][number]
        return Series(offsets[column], trend, others, given, weights)

    def _path_slopes(self, number: int, moved: Tensor) -> list[Tensor]:
        """By column, (axes, 1, units, steps): the mean path's slopes, less their forecast."""
        values = self._seen_steps[number].gathered(moved.flatten(0, 1), self._knees)
        offsets, found = self._path.offsets(number, values), []
        for column, forecaster in enumerate(self._forecasters):
            series = self._series(number, offsets, column)
            errors = forecaster.errors(series, forecaster.predictors(series))
            ahead, behind = errors.unflatten(0, (2, len(moved) // 2, moved.shape[1])).mean(dim=2)
            found.append((ahead - behind)[:, None])
        return found

    def _of_runs(self, number: int, outcomes: Tensor) -> Tensor:
        own_steps = self._seen_steps[number]
        offsets = self._path.offsets(number, own_steps.gathered(outcomes, self._knees))
        is_short = max(at.take[0].numel() for at in self._seen_steps) <= FEW_VALUES
        plain: list[Tensor] = []
        of_shape: list[Tensor] = []
        every: list[Tensor] = []

        def add(features: Tensor, functions: Tensor, sums: list[Tensor] = plain) -> None:
            length = offsets.shape[3] // own_steps.pieces
            left = features.expand(-1, *offsets.shape[1:]).reshape(len(features), -1, length)
            right = functions.view(len(functions), -1, length)
            sums.append((right.transpose(0, 1) @ left.permute(1, 2, 0)).flatten(1))

        for column, forecaster in enumerate(self._forecasters):
            series = self._series(number, offsets, column)
            z, inverse, predictors, features = forecaster.innovations(series)
            ones, weights = predictors[:1], series.weights
            functions = _functions(z).sub_(self._centres[column]).mul_(weights)
            for some in (predictors, self._instruments[number][column]):
                if len(some):
                    add(some, functions[:1] * inverse)
                    add(some, functions[1:2] * inverse, of_shape)
            add(features, functions[2:3])
            add(features, functions[3:4], of_shape)
            add(torch.cat([ones, features[len(predictors) :][:1]]), functions[4:], of_shape)
            if not self._lowest[column].isnan():
                values = outcomes[..., column].gather(2, own_steps.take[..., column].expand_as(z))
                add(ones, ((values == self._lowest[column]) * weights)[None])
            if earlier := [z * other for other in every[-NEIGHBOURS:]]:
                add(ones, torch.stack(earlier) * weights)
            every.append(z)
            first = (
                (offsets[column] / self._path.spreads[number][column])
                .clamp(-LARGEST_ERROR, LARGEST_ERROR)
                .float()
            )
            add(ones, torch.stack([first, first.abs()]) * (own_steps.seen[column] - weights))
            if is_short:
                steps = torch.eye(
                    FEW_VALUES // len(offsets), z.shape[2], dtype=z.dtype, device=z.device
                )
                add(steps[:, None, None], functions[:1])
        self.of_shape = sum(x.shape[1] for x in of_shape)
        return torch.cat(plain + of_shape, dim=1).view(*offsets.shape[1:3], own_steps.pieces, -1)

    def _users(self, block: Block, outcomes: Tensor) -> Tensor:
        """(runs, units, summaries). The function gets paths of one length, with NaN in gaps."""
        assert self._problem.summaries is not None
        backend, lengths, found = self._problem.backend, block.inside.sum(dim=1), None
        for length in lengths.unique().tolist():
            chosen = lengths == length
            paths = (
                outcomes.where(block.seen, torch.nan)[:, chosen, :length].flatten(0, 1).squeeze(2)
            )
            try:
                values = as_tensor(
                    self._problem.summaries(to_numpy(paths) if backend == "numpy" else paths),
                    backend,
                )
            except Exception as error:
                raise SimulatorError(
                    f"The function in problem.summaries raised {describe_failure(error)}"
                ) from error
            if (
                values.ndim not in (1, 2)
                or len(values) != len(paths)
                or not values.isfinite().all()
            ):
                raise SimulatorError(
                    f"The function in problem.summaries must return finite numbers of shape "
                    f"({len(paths)},) or ({len(paths)}, k). It gets NaN for a missing outcome."
                )
            values = values.to(outcomes).reshape(len(outcomes), int(chosen.sum()), -1)
            found = (
                outcomes.new_zeros(*outcomes.shape[:2], values.shape[2]) if found is None else found
            )
            found[:, chosen] = values
        assert found is not None
        return found


def _functions(z: Tensor) -> Tensor:
    """Of standardised errors: two for the mean, two for the variance, and four for the shape."""
    squares = z.square()
    damping = squares.div(SHOULDER).add_(1).reciprocal_()
    capped, peak = squares * damping, squares.mul(SHOULDER).add_(1).reciprocal_()
    return torch.stack([z, z * damping, squares, capped, z * capped, capped**2, z.abs(), peak])


def _mean_functions(forecaster: Forecaster, sample: list[Series]) -> Tensor:
    """Less these, the terms of a sum are martingale differences, and its pieces independent."""
    sums = [(_functions(forecaster.innovations(one)[0]) * one.weights).flatten(1) for one in sample]
    count = sum(float(one.weights.sum()) * len(one.offsets) for one in sample)
    return torch.cat(sums, dim=1).sum(dim=1)[:, None, None, None] / max(count, 1)
