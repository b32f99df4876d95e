"""Exponentially weighted running means, for several spans at once."""

import torch
from torch import Tensor

_BLOCK = 32  # steps whose means are one product of matrices


def running_means(x: Tensor, spans: Tensor) -> Tensor:
    """(spans, ..., steps) from (..., steps): m[t] = m[t-1] + (x[t] - m[t-1]) / span, from 0."""
    sums = _recurrence(x.reshape(1, -1, x.shape[-1]), 1 - 1 / spans, 1 / spans)
    return sums.reshape(len(spans), *x.shape)


def delayed(x: Tensor, lag: int = 1) -> Tensor:
    """Along the last axis. The first value stands in for those before it."""
    lag = min(lag, x.shape[-1])
    return torch.cat([x[..., :1].expand(*x.shape[:-1], lag), x[..., : x.shape[-1] - lag]], dim=-1)


def _recurrence(x: Tensor, decay: Tensor, gain: Tensor) -> Tensor:
    """y[t] = decay y[t-1] + gain x[t], for x of shape (1 or spans, series, steps)."""
    _, series, steps = x.shape
    size = min(steps, _BLOCK)
    lags = torch.arange(size, device=x.device)
    apart = lags - lags[:, None]
    weights = _powers(decay[:, None, None], apart.clamp(min=0)) * (apart >= 0) * gain[:, None, None]
    blocks = torch.nn.functional.pad(x, (0, -steps % size)).reshape(len(x), -1, size)
    y = (blocks @ weights).view(len(decay), series, -1, size)
    if y.shape[2] > 1:  # what each block inherits follows the same rule, from block to block
        ends = _recurrence(y[:, :, :-1, -1], _powers(decay, size), torch.ones_like(gain))
        y[:, :, 1:].addcmul_(ends[..., None], _powers(decay[:, None, None, None], lags + 1))
    return y.flatten(2)[..., :steps]


def _powers(base: Tensor, exponent: Tensor | int) -> Tensor:
    """Without those so small that arithmetic on them is slow."""
    powers = base**exponent
    return powers.where(powers > 1e-12, 0)
