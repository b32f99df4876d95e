"""A small forecaster of one column's next step, whose quasi-score summarises a trajectory.

Its mean is linear in running means of the past, over spans as long as the model needs, and if it
helps in multiquadrics of the last values. Its variance is a positive mix of running means of
squared errors, times a log-linear correction. It is fitted to simulations, so that it forecasts as
the model would, and the observations get no better fit than a simulation does.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.summaries.running import delayed, running_means

SPAN_RATIO, LONGEST_SPAN = 2.5, 1 / 4  # of the steps
CENTRES = {1: 6, 2: 10, 0: 12}  # of multiquadrics, on so many of the states; 0 is all
LARGEST_ERROR, LARGEST_FEATURE = 12.0, 6.0  # in spreads
LOG_VARIANCES = -8.0, 8.0  # about the usual one
SHOULDER = 8.0  # a square beyond this counts for less, as in the score of Student's t
RIDGE = 1e-4
MIXING_STEPS, SCORING_STEPS = 40, 4


@dataclass(frozen=True)
class Series:
    """Some runs of a block, for one column. The last three axes are (runs, units, steps)."""

    offsets: Tensor  # from the mean path
    trend: Tensor  # the mean path itself, about its own mean
    others: Tensor  # (columns, ...): offsets of some other columns
    given: Tensor  # (features, ...): standardised, and the same for all runs
    weights: Tensor  # 1 for a step that is forecast: one that is seen, and not the first


def most_spans(sample: list[Series]) -> int:
    longest = LONGEST_SPAN * max(one.offsets.shape[-1] for one in sample)
    return max(int(math.log(longest, SPAN_RATIO)) + 1, 2)


class Forecaster:
    def __init__(self, sample: list[Series], spans: int, lags: list[int], is_curved: bool) -> None:
        self._spans = sample[0].offsets.new_tensor([SPAN_RATIO**j for j in range(spans)])
        self._lags = lags
        self._kept = [one.weights.expand_as(one.offsets).flatten() > 0 for one in sample]
        self._centres: Tensor | None = None
        if is_curved:
            self._place_centres(self._rows([self._linear(one)[1] for one in sample]))

        predictors = [self.predictors(one) for one in sample]
        x, y = self._rows(predictors), self._rows([one.offsets[None] for one in sample])[0]
        self._sizes = (x.square().mean(dim=1).sqrt() + 1e-6)[:, None, None, None]
        precision = torch.ones_like(y)
        for _ in range(2):  # the second time, weighted by the first variances
            self._mean = _regression(x, y, precision)
            errors = y - self._mean @ x
            self.scale = float(errors.square().mean().sqrt()) + 1e-6
            log_variance = self._fit_variance(sample, predictors, errors / self.scale)
            precision = (-log_variance).exp()
        self.deviance = float(
            log_variance.mean() + 2 * torch.tensor(self.scale, device="cpu").log()
        )

    def predictors(self, series: Series) -> Tensor:
        """(features, runs, units, steps), each known before its step."""
        features, states = self._linear(series)
        if self._centres is not None:
            z = (
                (states.flatten(1) - self._middle)
                .mul_(self._stretch)
                .clamp_(-LARGEST_FEATURE, LARGEST_FEATURE)
            )
            squares = torch.addmm(self._constants, self._centres, torch.cat([z, z.square()]))
            features.append(squares.clamp_(min=1).sqrt_().unflatten(1, series.offsets.shape))
        return torch.cat(features)

    def errors(self, series: Series, predictors: Tensor) -> Tensor:
        forecast = (self._mean @ predictors.flatten(1)).view_as(series.offsets)
        return (series.offsets - forecast).mul_(series.weights / self.scale)

    def innovations(self, series: Series) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The standardised errors, their inverse spreads, and the features of mean and variance."""
        predictors = self.predictors(series)
        errors = self.errors(series, predictors)
        features = self._variance_features(predictors, *self._recent_sizes(series, errors))
        log_variance = (self._variance @ features.flatten(1)).clamp_(*LOG_VARIANCES)
        inverse = log_variance.mul_(-0.5).exp_().view_as(errors)
        return (
            errors.mul_(inverse).clamp_(-LARGEST_ERROR, LARGEST_ERROR),
            inverse,
            predictors,
            features,
        )

    def _linear(self, series: Series) -> tuple[list[Tensor], Tensor]:
        """The linear features, and the few states on which curved ones depend."""
        offsets = series.offsets
        last = delayed(offsets)
        means = running_means(last, self._spans)
        steps = torch.arange(1, offsets.shape[-1] + 1, device=offsets.device)
        means /= (1 - (1 - 1 / self._spans[:, None]) ** steps)[:, None, None]
        # Differences keep their digits where a series wanders far.
        lagged = torch.stack([delayed(offsets, lag) for lag in self._lags]).sub_(last)
        others = delayed(series.others)
        recent = running_means(others, self._spans[1:3]).sub_(others).flatten(0, 1)
        given = series.given.expand(-1, *offsets.shape)
        features = [
            torch.ones_like(last)[None],
            last[None],
            means.diff(dim=0),
            lagged,
            others,
            recent,
            given,
        ]
        levels = [last + delayed(series.trend), last + lagged[0] + delayed(series.trend, 2)]
        return features, torch.cat([torch.stack([*levels, means[1], means[-1]]), others])

    def _place_centres(self, states: Tensor) -> None:
        self._middle = states.mean(dim=1, keepdim=True)
        self._stretch = 1 / (states.std(dim=1, keepdim=True) + 1e-6)
        z, centres, masks = (states - self._middle) * self._stretch, [], []
        z = z[:, z[0].argsort()].clamp(-LARGEST_FEATURE, LARGEST_FEATURE)
        for used, count in CENTRES.items():
            places = (2 * torch.arange(count, device=z.device) + 1) * z.shape[1] // (2 * count)
            centres.append(z[:, places].T)
            masks.append(
                (torch.arange(len(z), device=z.device) < (used or len(z))).expand(count, -1)
            )
        centre, mask = torch.cat(centres), torch.cat(masks).float()
        self._centres = torch.cat([-2 * mask * centre, mask], dim=1)
        self._constants = 1 + (mask * centre.square()).sum(dim=1, keepdim=True)

    def _recent_sizes(self, series: Series, errors: Tensor) -> tuple[Tensor, Tensor]:
        """Running means of the squared and the absolute errors, which begin near their usual."""
        sizes = delayed(errors).abs_().clamp_(max=LARGEST_ERROR**2)
        weights = delayed(series.weights)
        squares = running_means(sizes.square().sub_(weights), self._spans).add_(1)
        return squares.clamp_(min=0), running_means(sizes.sub_(weights), self._spans).add_(1)

    def _variance_features(self, predictors: Tensor, squares: Tensor, sizes: Tensor) -> Tensor:
        mixed = (self._mix[1:] @ squares.flatten(1)).add_(self._mix[0]).view_as(squares[0])
        root = mixed.rsqrt()
        scaled = predictors / self._sizes
        scaled[2 : 1 + len(self._spans)] *= root  # recent changes, for leverage
        scaled.clamp_(-LARGEST_FEATURE, LARGEST_FEATURE)
        own = torch.stack([mixed.log(), 1 / (1 + mixed), scaled[1].abs()])
        ratios = torch.cat([squares.div_(mixed), sizes.mul_(root)]).clamp_(max=LARGEST_ERROR**2)
        return torch.cat([scaled, own, ratios])

    def _fit_variance(
        self, sample: list[Series], predictors: list[Tensor], errors: Tensor
    ) -> Tensor:
        """By the quasi-likelihood of the squared errors. Returns their log-variances."""
        pairs = list(zip(sample, predictors, strict=True))
        recent = [self._recent_sizes(one, self.errors(one, x)) for one, x in pairs]
        squares = errors.square()
        parts = self._rows(
            [torch.cat([x[:1], both[0]]) for x, both in zip(predictors, recent, strict=True)]
        )
        self._mix = parts.new_full((len(parts),), 1 / len(parts))
        for _ in range(MIXING_STEPS):  # multiplicative updates keep it positive
            inverse = 1 / (self._mix @ parts)
            self._mix = self._mix * (parts @ (squares * inverse**2) / (parts @ inverse + 1e-20))
            self._mix[0].clamp_(min=1e-4)
        x = self._rows(
            [self._variance_features(p, *both) for p, both in zip(predictors, recent, strict=True)]
        )
        self._variance = x.new_zeros(len(x))
        self._variance[len(predictors[0])] = 1  # the log of the mix
        for _ in range(SCORING_STEPS):
            ratios = squares * (-(self._variance @ x).clamp(*LOG_VARIANCES)).exp()
            self._variance += _regression(
                x, (ratios - 1).clamp(max=SHOULDER**2), torch.ones_like(ratios)
            )
        log_variance = (self._variance @ x).clamp(*LOG_VARIANCES)
        level = (
            (squares * (-log_variance).exp())
            .clamp(max=LARGEST_ERROR**2)
            .mean()
            .clamp(min=1e-6)
            .log()
        )
        self._variance[0] += level
        return (log_variance + level).clamp(*LOG_VARIANCES)

    def _rows(self, by_block: list[Tensor]) -> Tensor:
        """(features, steps that are forecast), over the sample."""
        return torch.cat(
            [x.flatten(1)[:, at] for x, at in zip(by_block, self._kept, strict=True)], dim=1
        )


def _regression(x: Tensor, y: Tensor, weights: Tensor) -> Tensor:
    products = x.new_zeros(len(x) + 1, len(x) + 1, dtype=torch.float64)
    for part in zip(*(one.split(2048, dim=-1) for one in (x, y[None], weights)), strict=True):
        scaled = torch.cat(part[:2]).double().mul_(part[2].sqrt())
        products.addmm_(scaled, scaled.T)
    gram = products[:-1, :-1]
    ridge = RIDGE * gram.diagonal() + 1e-12 * gram[0, 0] + 1e-300
    return torch.linalg.solve(gram + ridge.diag(), products[:-1, -1]).float()
