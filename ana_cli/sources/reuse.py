"""What the runs of an earlier fit can do for this one."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ana_cli.blackbox.protocol import Request
from ana_cli.blackbox.store import context_key
from ana_cli.errors import InputError
from ana_cli.sources.paid import History, PaidSource

_AGAIN = 1000  # numbers the attempts of the check, so that the store does not answer them


@dataclass(frozen=True)
class Earlier:
    is_random: bool | None = None
    acting: list[int] | None = None
    runs: History = field(default_factory=list)
    plans: Any = field(default_factory=list)  # as stored, if they ask for runs that suit these data


def checked(source: PaidSource) -> Earlier:
    """The reused runs, once one of them has been seen to give the same output today."""
    stored, units, unknowns = source.ledger.store.stored, source.units, source.problem.unknowns
    if not source.ledger.reused:
        return Earlier()
    sites = [
        source.outputs.given(site) for site in range(units.sites if units.is_trajectory else 1)
    ]
    steps = {context_key(context): steps for context, _, steps in sites}
    runs: History = []
    for one in source.ledger.reused:
        context = None if one.context is None else stored.contexts[one.context]
        if units.is_trajectory:
            fits = one.context in steps
        else:
            fits = getattr(context, "shape", None) == getattr(sites[0][0], "shape", None)
        if fits and one.run.output is not None:
            runs.append(
                (Request(one.theta, one.seed, context, steps.get(one.context)), one.run.output)
            )
    faults = source.outputs.faults(*zip(*runs, strict=True)) if runs else []
    runs = [run for run, fault in zip(runs, faults, strict=True) if not fault]
    if not runs:
        raise InputError(
            "None of the runs in reuse suits these data: they differ in their columns, their steps "
            "or their covariates. Leave reuse out."
        )
    _check_again(source, *runs[-1])
    notes = source.ledger.earlier_notes
    acting, names = notes.get("acting"), notes.get("unknowns")
    is_same = names == list(unknowns) and isinstance(acting, list)
    indices = [unknowns.index(name) for name in acting if name in unknowns] if is_same else None
    return Earlier(notes.get("is_random"), indices, runs, _plans(source, notes.get("designs")))


def _check_again(source: PaidSource, request: Request, output: np.ndarray | None) -> None:
    """A digest cannot see a changed mesh or library. Nor is an irreproducible run a change."""
    ledger = source.ledger

    def again(attempt: int) -> np.ndarray | None:
        return ledger.run([request], source.outputs.faults, _AGAIN * attempt)[0]

    def agree(one: np.ndarray | None, other: np.ndarray | None) -> bool:
        if one is None or other is None:
            return one is other
        return bool(np.allclose(one.ravel(), other.ravel(), 1e-7, 1e-9 * np.abs(one).max()))

    if ledger.left >= 2 and not agree(today := again(1), output) and agree(today, again(2)):
        raise InputError(
            "The simulator has changed since the runs in reuse were made: one of them, made again, "
            "gave another output. Restore it and the files that it reads, or leave reuse out."
        )


def note_plans(source: PaidSource, plans: list[dict[str, Any]]) -> None:
    source.ledger.store.note("designs", {"for": _purpose(source), "each": plans})


def _plans(source: PaidSource, noted: Any) -> Any:
    is_same = isinstance(noted, dict) and noted.get("for") == _purpose(source)
    return noted.get("each") if is_same else []


def _purpose(source: PaidSource) -> str:
    problem, units = source.problem, source.units
    seen = units.observations
    parts = [problem.scalars, problem.distributions, problem.bounds, problem.integers, seen.step]
    arrays = [] if units.is_pooled else [units.lengths, seen.context, seen.dt]
    data = b"".join(array.tobytes() for array in arrays if array is not None)
    return hashlib.sha256(repr(parts).encode() + data).hexdigest()
