"""Vector parameters. The simulator gets NAME whole, and all else sees NAME[0], NAME[1], ..."""

import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from typing import Any

from ana_cli.settings import ProblemSettings


def entries(name: str, shapes: Mapping[str, int]) -> list[str]:
    return [f"{name}[{index}]" for index in range(shapes[name])] if name in shapes else [name]


def by_entry(settings: ProblemSettings) -> ProblemSettings:
    """The same settings with every vector spelt out. Doing it again changes nothing."""

    def listed(names: Iterable[str]) -> list[str]:
        return [entry for name in names for entry in entries(name, settings.shapes)]

    def shared(given: Mapping[str, Any]) -> dict[str, Any]:
        return {entry: value for name, value in given.items() for entry in listed([name])}

    def dealt(given: Mapping[str, Any]) -> dict[str, Any]:
        return {
            entry: value[index] if isinstance(value, list | tuple) else value
            for name, value in given.items()
            for index, entry in enumerate(listed([name]))
        }

    return replace(
        settings,
        parameters=settings.parameters and listed(settings.parameters),
        scalars=listed(settings.scalars),
        distributions=listed(settings.distributions),
        integers=listed(settings.integers),
        bounds=shared(settings.bounds),
        values=dealt(settings.values),
        init=dealt(settings.init),
    )


def places(names: Iterable[str], shapes: Mapping[str, int]) -> dict[str, int | slice]:
    """By the name that the simulator knows, where its entries stand among `names`."""
    found: dict[str, Any] = {name: index for index, name in enumerate(names)}
    for name in shapes:
        if at := [found.pop(entry) for entry in entries(name, shapes) if entry in found]:
            found[name] = slice(at[0], at[-1] + 1)
    return found


def whole_name(entry: str, vectors: Container[str]) -> str:
    """The name under which settings such as bounds are given: NAME for NAME[3]."""
    name = re.sub(r"\[\d+\]\Z", "", entry)
    return name if name in vectors else entry


def spans(names: Iterable[str]) -> list[str]:
    """With each run of a vector's entries as "NAME[3] to NAME[9]"."""
    runs: list[list[str]] = []
    for name in names:
        before = re.sub(r"(?<=\[)\d+(?=\]\Z)", lambda number: str(int(number[0]) - 1), name)
        if runs and runs[-1][-1] == before:
            runs[-1].append(name)
        else:
            runs.append([name])
    return [text for run in runs for text in (run if len(run) < 3 else [f"{run[0]} to {run[-1]}"])]
