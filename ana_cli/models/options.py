"""Checked access to a mapping of settings, such as `problem.options` or `problem.law`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard

from ana_cli.errors import InputError


def is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


class Options:
    """The given settings over their defaults. A key without a default is refused."""

    def __init__(
        self, given: Mapping[str, Any], defaults: Mapping[str, Any], prefix: str = "problem.options"
    ) -> None:
        for key in given:
            if key not in defaults:
                raise InputError(
                    f"{prefix}.{key} is not a setting here. Choose from: "
                    f"{', '.join(defaults) or 'none'}."
                )
        self._values = {**defaults, **{k: v for k, v in given.items() if v is not None}}
        self._prefix = prefix

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def is_set(self, key: str) -> bool:
        return self._values[key] is not None

    def refusal(self, key: str, wanted: str) -> InputError:
        return InputError(f"{self._prefix}.{key} must be {wanted}, but is {self[key]!r}.")

    def choice(self, key: str, choices: Sequence[str]) -> str:
        if self[key] not in choices:
            raise self.refusal(key, f"one of {', '.join(choices)}")
        return str(self[key])

    def count(self, key: str, most: int) -> int:
        value = self[key]
        if not (is_number(value) and value == int(value) and 1 <= value <= most):
            raise self.refusal(key, f"a whole number from 1 to {most:,}")
        return int(value)

    def number(self, key: str, above: float = -math.inf) -> float:
        value = self[key]
        if not (is_number(value) and value > above):
            raise self.refusal(key, "a number" + _range_in_words(above, math.inf))
        return float(value)

    def numbers(
        self, key: str, above: float = -math.inf, below: float = math.inf
    ) -> tuple[float, ...]:
        """A list of at least one number; a lone number counts as a list of one."""
        values = self[key] if isinstance(self[key], list | tuple) else [self[key]]
        if not (values and all(is_number(value) and above < value < below for value in values)):
            raise self.refusal(key, "a list of numbers" + _range_in_words(above, below))
        return tuple(float(value) for value in values)


def _range_in_words(above: float, below: float) -> str:
    if math.isfinite(below):
        return f" strictly between {above:g} and {below:g}"
    return f" above {above:g}" if math.isfinite(above) else ""
