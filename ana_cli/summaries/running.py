"""Exponentially weighted running means, for several spans at once."""

from functools import lru_cache

import torch
from torch import Tensor

_BLOCK = 32  # steps whose means are one product of matrices


def running_means(x: Tensor, spans: Tensor) -> Tensor:
    """(spans, ..., steps) from (..., steps): m[t] = m[t-1] + (x[t] - m[t-1]) / span, from 0."""
    if not x.numel():
        return x.expand(len(spans), *x.shape).clone()
    sums = _recurrence(x.reshape(1, -1, x.shape[-1]), tuple(spans.tolist()), 1)
    return sums.reshape(len(spans), *x.shape)


def delayed(x: Tensor, lag: int = 1) -> Tensor:
    """Along the last axis. The first value stands in for those before it."""
    lag = min(lag, x.shape[-1])
    return torch.cat([x[..., :1].expand(*x.shape[:-1], lag), x[..., : x.shape[-1] - lag]], dim=-1)


def _recurrence(x: Tensor, spans: tuple[float, ...], stride: int) -> Tensor:
    """For x of shape (1 or spans, series, steps), of which each stands for `stride` steps."""
    _, series, steps = x.shape
    size = min(steps, _BLOCK)
    weights, inherited = _weights(spans, stride, size, x.dtype, x.device)
    blocks = torch.nn.functional.pad(x, (0, -steps % size)).reshape(len(x), -1, size)
    y = (blocks @ weights).view(len(spans), series, -1, size)
    if y.shape[2] > 1:  # what each block inherits follows the same rule, from block to block
        ends = _recurrence(y[:, :, :-1, -1], spans, stride * size)
        y[:, :, 1:].addcmul_(ends[..., None], inherited)
    return y.flatten(2)[..., :steps]


@lru_cache(maxsize=64)
def _weights(
    spans: tuple[float, ...], stride: int, size: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Of a block's own values, and of the end of the block before."""
    gain = 1 / torch.tensor(spans, dtype=torch.float64, device=device)[:, None]
    lags = torch.arange(size + 1, device=device)
    powers = (1 - gain) ** (stride * lags)
    powers = powers.where(powers > 1e-12, 0)  # arithmetic on smaller ones is slow
    apart = lags[:-1] - lags[:-1, None]
    own = (powers * gain if stride == 1 else powers)[:, apart.clamp(min=0)] * (apart >= 0)
    return own.to(dtype), powers[:, None, None, 1:].to(dtype)
