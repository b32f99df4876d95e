"""How rich each column's forecaster must be to follow the model's simulations."""

import torch
from torch import Tensor

from ana_cli.summaries.forecaster import Forecaster, Series, most_spans

LAGS, LONGEST_LAG, FURTHER_LAGS = (2, 3), 64, 4
FEATURES_A_SPAN = 4
WORTHWHILE = 0.02  # a fall in the forecaster's log-variance, beyond what more features give anyway


def choose_forecasters(samples: list[list[Series]]) -> dict[str, Tensor]:
    """For each column: its spans, the lags that those miss, and whether curves help."""
    spans, lags, curved = [], [], []
    for sample in samples:
        rows = float(sum(one.weights.sum() * len(one.offsets) for one in sample)) + 1
        count, plain = _enough_spans(sample, rows)
        bent = Forecaster(sample, count, list(LAGS), True)
        spans.append(min(count + 1, most_spans(sample)))  # one more, for a change in the memory
        lags.append(_missed_lags(plain, sample[-1]))
        curved.append(bent.deviance < plain.deviance - WORTHWHILE - 200 / rows)
    tensor = lags[0].new_tensor
    return {"spans": tensor(spans), "lags": torch.stack(lags), "curved": tensor(curved)}


def _enough_spans(sample: list[Series], rows: float) -> tuple[int, Forecaster]:
    """By Akaike's criterion.

    A span beyond the model's memory does harm: its summaries grow with the square of any misfit,
    times the root of the span, and lead the rounds astray.
    """
    counts = range(2, most_spans(sample) + 1, 2)
    fitted = ((count, Forecaster(sample, count, list(LAGS), False)) for count in counts)
    return min(fitted, key=lambda one: one[1].deviance + 2 * FEATURES_A_SPAN * one[0] / rows)


def _missed_lags(forecaster: Forecaster, series: Series) -> Tensor:
    """Padded with zeros."""
    z, steps = forecaster.innovations(series)[0], series.offsets.shape[2]
    gains = z.new_zeros(LONGEST_LAG + 1)
    for lag in range(LAGS[-1] + 1, min(LONGEST_LAG + 1, steps // 2)):
        gains[lag] = (z[..., lag:] * z[..., :-lag]).mean().square()
    best = gains.topk(FURTHER_LAGS)
    return best.indices * (best.values > WORTHWHILE / 10 + 16 / z.numel())
