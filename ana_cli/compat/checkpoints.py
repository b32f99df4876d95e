"""Checkpoints of formats 1 and 2: their estimates become the start of new rounds."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ana_cli.laws.mixture import Mixture
from ana_cli.laws.networks import Network
from ana_cli.laws.space import Space
from ana_cli.laws.state import Start, Unknowns
from ana_cli.noise import Noise
from ana_cli.settings import FitSettings

NOTE = (
    "The checkpoint is of an earlier format. Its estimates were carried over, and the rounds "
    "began again from there."
)
_DRAWS = 4096


def migrated(saved: dict[str, Any], space: Space, settings: FitSettings) -> dict[str, Any]:
    if "format" in saved:
        return saved
    old, start = saved["trainer"], Start(**saved["start"])
    if "caution" in old and not settings.alternating.stabilise:  # it goes on as it was
        return saved | {"trainer": old | {"scales": _scales(saved, start, space)}, "notes": []}
    if "inversion" in old and old["game"] is None:
        answer = old["answer"] and old["answer"] | {"families": [], "reason": ""}
        return saved | {"trainer": old | {"answer": answer}, "notes": []}
    old = old.get("game", old)
    if "caution" in old:
        start = _of_networks(saved, start, space, settings.alternating.absolute_output)
    elif "unknowns" in old:
        start = _of_unknowns(Unknowns.unpack(old["unknowns"] | {"families": [], "reason": ""}))
    else:
        count = len(space.intervals)
        start = Start.at(old["now"]["point"][: count + len(start.width)], count)
    return saved | {"start": start.pack(), "trainer": None, "stop": None, "notes": [NOTE]}


def _of_unknowns(unknowns: Unknowns) -> Start:
    normal = Noise((0,), unknowns.scalars.device).even_normal(_DRAWS, unknowns.inputs)
    start, law = Start.of(unknowns.draw(normal), len(unknowns.scalars)), unknowns.law
    return Start(start.centre, start.width, law if isinstance(law, Mixture) else None)


def _of_networks(saved: dict[str, Any], start: Start, space: Space, is_absolute: bool) -> Start:
    count, law = len(space.problem.scalars), None
    if len(start.width):
        centre, width, ends = start.centre[count:], 2 * start.width, []
        if is_absolute:
            centre, width = 0 * centre, torch.ones_like(width)
            ends = [one.ends for one in space.intervals[count:]]
        weights = saved["trainer"]["now"]["average"][count:]
        law = Network(weights, centre, width, centre.new_tensor(ends))
    return replace(_of_unknowns(Unknowns(_last_scalars(saved, start, space), law)), network=law)


def _last_scalars(saved: dict[str, Any], start: Start, space: Space) -> Tensor:
    values = [float(saved["metrics"][name][-1]) for name in space.problem.scalars]
    return space.free(start.centre.new_tensor(values)) if values else start.centre[:0]


def _scales(saved: dict[str, Any], start: Start, space: Space) -> Tensor:
    """What a unit of its state moves each scalar by, from where the last iteration left them."""
    count = len(space.problem.scalars)
    moves = _last_scalars(saved, start, space) - start.centre[:count]
    return torch.nan_to_num(moves / saved["trainer"]["now"]["average"][:count], 1, 1, 1)
