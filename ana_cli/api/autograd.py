"""Gradients for a fit that is called inside `torch.inference_mode()`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

Simulate = Callable[..., Any]


@contextmanager
def outside_inference_mode(simulate: Simulate | None) -> Iterator[Simulate | None]:
    """Leave that mode, and yield a `simulate` that may go on using constants made inside it."""
    if not torch.is_inference_mode_enabled():
        yield simulate
        return
    with torch.inference_mode(False):
        yield simulate and wraps(simulate)(partial(_copying_constants, simulate))


def _copying_constants(simulate: Simulate, *arguments: Any) -> Any:
    with _CopyingConstants():
        return simulate(*arguments)


class _CopyingConstants(TorchFunctionMode):
    """Autograd refuses to keep a tensor made in inference mode, but keeps a copy of one.

    Copies are made only on that refusal, so that no write in place goes to a copy unseen.
    """

    def __torch_function__(
        self, func: Simulate, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        try:
            return func(*args, **kwargs or {})
        except RuntimeError as error:
            if "saved for backward" not in str(error):
                raise
        return func(*_copied(args), **_copied(kwargs or {}))


def _copied(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_copied, value))
    return value.clone() if isinstance(value, torch.Tensor) and value.is_inference() else value
