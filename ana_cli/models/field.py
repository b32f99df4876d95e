"""The Poisson equation -div(a grad u) = 1 on the unit interval or square, with u = 0 on its edge:

log a(x) = sum of c[j] amplitude / (1 + |f_j|)^decay cos(pi f_j x)

In two dimensions a mode is a product of two cosines. Modes come in order of their frequency f_j.
"""

import math
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.errors import InputError
from ana_cli.models import Model
from ana_cli.models.options import Options, is_number
from ana_cli.observations import Observations
from ana_cli.settings import ProblemSettings
from ana_cli.vectors import entries

DEFAULTS = {"dimension": 1, "sensors": None, "nodes": None, "amplitude": 0.5, "decay": 1.0}
SENSORS = 25
NODES, MOST_NODES = {1: 103, 2: 11}, {1: 10_000, 2: 100}  # the default sensors lie on nodes
PLOTTED = {1: 201, 2: 41}  # places along a side
STEEPEST = 15.0  # log a levels off here, so that any coefficients give a solvable system
_SOLVED_NUMBERS = 2**20  # in the inverse blocks of the fields that are solved at once


def mode_shapes(modes: int, amplitude: float, decay: float, *axes: np.ndarray) -> np.ndarray:
    """(modes, *places): log a for each c[j] = 1, on the grid of the places along each axis."""
    every = product(range(modes), repeat=len(axes))
    waves = np.array(sorted(every, key=lambda f: (math.hypot(*f), f[::-1]))[:modes])
    shapes = amplitude / (1 + np.linalg.norm(waves, axis=1)) ** decay
    for frequencies, places in zip(waves.T, axes, strict=True):
        shapes = np.einsum("j...,jp->j...p", shapes, np.cos(np.pi * np.outer(frequencies, places)))
    return np.asarray(shapes)


def solve_line(a: Tensor) -> Tensor:
    """Central differences, from a at the (batch, nodes + 1) midpoints.

    The flux a u' is a constant less x, and that constant makes the increments sum to zero.
    """
    cells = a.shape[1]
    x = (torch.arange(cells, dtype=a.dtype, device=a.device) + 0.5) / cells
    inverse = a.reciprocal()
    constant = (inverse @ x / inverse.sum(dim=1))[:, None]
    return ((constant - x) * inverse).cumsum(dim=1)[:, :-1] / cells


def solve_square(across: Tensor, along: Tensor) -> Tensor:
    """The five-point scheme, by block Thomas elimination. Gives (batch, nodes, nodes).

    a is given at the midpoints, as (batch, nodes + 1, nodes) and (batch, nodes, nodes + 1).
    """
    nodes = across.shape[2]
    centres = across[:, 1:] + across[:, :-1] + along[:, :, 1:] + along[:, :, :-1]
    source = torch.full_like(centres[:, 0], (nodes + 1) ** -2)
    inverses: list[Tensor] = []
    partial: list[Tensor] = []
    for row in range(nodes):
        sides, link = along[:, row, 1:-1], across[:, row]
        block = centres[:, row].diag_embed() - sides.diag_embed(1) - sides.diag_embed(-1)
        load = source
        if row:
            block = block - link[:, :, None] * inverses[-1] * link[:, None]
            load = source + link * partial[-1]
        inverses.append(torch.linalg.inv_ex(block).inverse)
        partial.append((inverses[-1] * load[:, None]).sum(dim=2))
    for row in reversed(range(nodes - 1)):
        pull = across[:, row + 1] * partial[row + 1]
        partial[row] = partial[row] + (inverses[row] * pull[:, None]).sum(dim=2)
    return torch.stack(partial, dim=1)


def build(settings: ProblemSettings, observations: Observations | None) -> Model:
    for key, home in (("noise", "values.noise"), ("modes", "shapes.c")):
        if key in settings.options:
            raise InputError(f"Set problem.{home} in place of problem.options.{key}.")
    options = Options(settings.options, DEFAULTS)
    dimension = options.count("dimension", most=2)
    nodes = NODES[dimension]
    if options.is_set("nodes"):
        nodes = options.count("nodes", most=MOST_NODES[dimension])
    sizes = settings.shapes["c"], options.number("amplitude", above=0), options.number("decay")
    width = None if observations is None else observations.outcomes.shape[1]
    sensors = _sensors(options, dimension, width)

    middles, inner = (np.arange(nodes + 1) + 0.5) / (nodes + 1), np.arange(1, nodes + 1)
    grids: list[tuple[np.ndarray, ...]] = [(middles,)]
    if dimension == 2:
        grids = [(middles, inner / (nodes + 1)), (inner / (nodes + 1), middles)]
    bases = [mode_shapes(*sizes, *grid) for grid in grids]
    hats = (1 - np.abs(sensors[..., None] * (nodes + 1) - inner)).clip(min=0)
    reading = hats[:, 0] if dimension == 1 else hats[:, 0, :, None] * hats[:, 1, None]
    plotted = mode_shapes(*sizes, *[np.linspace(0, 1, PLOTTED[dimension])] * dimension)
    unknowns = [*settings.scalars, *settings.distributions]
    noisy = "noise" in unknowns or bool(settings.values.get("noise"))

    def solve(c: Tensor) -> Tensor:
        logs = [torch.tensordot(c, torch.as_tensor(one, device=c.device), 1) for one in bases]
        a = [one.clamp(-STEEPEST, STEEPEST).exp() for one in logs]
        u = solve_line(*a) if dimension == 1 else solve_square(*a)
        return u.flatten(1) @ torch.as_tensor(reading, device=c.device).flatten(1).T

    def simulate(w: Tensor, theta: dict[str, Tensor]) -> Tensor:
        together = max(_SOLVED_NUMBERS // max(nodes ** (2 * dimension - 1), 1024), 1)
        u = torch.cat([solve(c) for c in theta["c"].split(together)])
        return torch.addcmul(u, theta["noise"][:, None], w) if noisy else u

    return Model(
        simulate,
        noise_dim=len(sensors) if noisy else 0,
        columns=tuple(
            f"u{index + 1} at "
            + " ".join(f"{axis}={at:.3g}" for axis, at in zip("xy", place, strict=False))
            for index, place in enumerate(sensors)
        ),
        non_negative=("noise",),
        field=dict(zip(entries("c", settings.shapes), plotted, strict=True)),
    )


def _sensors(options: Options, dimension: int, width: int | None) -> np.ndarray:
    """(sensors, dimension). A count spreads them evenly."""
    given: Any = options["sensors"] if options.is_set("sensors") else width or SENSORS
    if is_number(given) and given >= 1:
        side = round(given ** (1 / dimension))
        if side**dimension != given or given > MOST_NODES[1]:
            raise InputError(
                f"{given} sensors cannot be spread evenly in {dimension} dimension(s). Set "
                "problem.options.sensors to their places, or to a count that fills a grid."
            )
        given = list(product(np.arange(1, side + 1) / (side + 1), repeat=dimension))
    try:
        places: np.ndarray = np.array(given, dtype=float).reshape(len(given), dimension)
    except (TypeError, ValueError):
        places = np.empty(0)
    if not (places.size and ((places > 0) & (places < 1)).all()):
        kind = "numbers" if dimension == 1 else "pairs [x,y]"
        raise options.refusal("sensors", f"a count, or a list of {kind} strictly between 0 and 1")
    if width not in (None, len(places)):
        raise InputError(
            f"The data have {width} columns, but problem.options.sensors asks for {len(places)}. "
            "Change it, or pick the columns with data.columns."
        )
    return places
