"""What the runs of an earlier fit can do for this one."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ana_cli.blackbox.protocol import Request
from ana_cli.blackbox.store import context_key
from ana_cli.costly.emulator import Runs
from ana_cli.costly.experiment import Design
from ana_cli.costly.sampler import Sampler
from ana_cli.errors import InputError

_AGAIN = 1000  # numbers the attempts of the check, so that the store does not answer them


@dataclass(frozen=True)
class Earlier:
    is_random: bool | None = None
    acting: list[int] | None = None
    runs: Runs = field(default_factory=list)
    designs: Any = None


def checked(sampler: Sampler) -> Earlier:
    """The reused runs, once one of them has been seen to give the same output today."""
    stored, layout, unknowns = sampler.ledger.store.stored, sampler.layout, sampler.problem.unknowns
    if not sampler.ledger.reused:
        return Earlier()
    sites = [layout.given(site) for site in range(layout.site_count if layout.is_trajectory else 1)]
    steps = {context_key(context): steps for context, _, steps in sites}
    runs: Runs = []
    for one in sampler.ledger.reused:
        context = None if one.context is None else stored.contexts[one.context]
        if layout.is_trajectory:
            fits = one.context in steps
        else:
            fits = getattr(context, "shape", None) == getattr(sites[0][0], "shape", None)
        if fits and one.run.output is not None:
            runs.append(
                (Request(one.theta, one.seed, context, steps.get(one.context)), one.run.output)
            )
    faults = layout.faults(*zip(*runs, strict=True)) if runs else []
    runs = [run for run, fault in zip(runs, faults, strict=True) if not fault]
    if not runs:
        raise InputError(
            "None of the runs in reuse suits these data: they differ in their columns, their steps "
            "or their covariates. Leave reuse out."
        )
    _check_again(sampler, *runs[-1])
    notes = stored.header.get("earlier", {})
    acting, names = notes.get("acting"), notes.get("unknowns")
    is_same = names == list(unknowns) and isinstance(acting, list)
    indices = [unknowns.index(name) for name in acting if name in unknowns] if is_same else None
    return Earlier(notes.get("is_random"), indices, runs, notes.get("designs"))


def _check_again(sampler: Sampler, request: Request, output: np.ndarray | None) -> None:
    """A digest cannot see a changed mesh or library. Nor is an irreproducible run a change."""
    ledger = sampler.ledger

    def again(attempt: int) -> np.ndarray | None:
        return ledger.run([request], sampler.layout.faults, _AGAIN * attempt)[0]

    def agree(one: np.ndarray | None, other: np.ndarray | None) -> bool:
        if one is None or other is None:
            return one is other
        return bool(np.allclose(one.ravel(), other.ravel(), 1e-7, 1e-9 * np.abs(one).max()))

    if ledger.left >= 2 and not agree(today := again(1), output) and agree(today, again(2)):
        raise InputError(
            "The simulator has changed since the runs in reuse were made: one of them, made again, "
            "gave another output. Restore it and the files that it reads, or leave reuse out."
        )


def note_designs(sampler: Sampler, designs: list[Design]) -> None:
    value = {"for": _purpose(sampler), "each": [design.pack() for design in designs]}
    sampler.ledger.store.note("designs", value)


def designs_for(sampler: Sampler, earlier: Earlier) -> list[Design]:
    """Those of an earlier fit that asked for the same runs as this one would."""
    try:
        if not earlier.designs or earlier.designs["for"] != _purpose(sampler):
            return []
        return [Design.unpack(packed) for packed in earlier.designs["each"]]
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"The notes among the runs in reuse are damaged: {error!r}.") from error


def _purpose(sampler: Sampler) -> str:
    problem, layout = sampler.problem, sampler.layout
    seen = layout.observations
    parts = [problem.scalars, problem.distributions, problem.bounds, problem.integers, seen.step]
    arrays = [] if layout.is_pooled else [layout.lengths, seen.context, seen.dt]
    data = b"".join(array.tobytes() for array in arrays if array is not None)
    return hashlib.sha256(repr(parts).encode() + data).hexdigest()
