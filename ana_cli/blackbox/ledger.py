"""Every run goes through here: it is found in the store, or paid for within the budget.

A fit asks for the same runs whenever it gets the same answers. So resuming is replaying it from
its start, and needs no checkpoint.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ana_cli.blackbox.executors import InBatches
from ana_cli.blackbox.protocol import (
    GARBAGE,
    NOT_FINITE,
    Executor,
    Request,
    Run,
    Theta,
    describe_theta,
)
from ana_cli.blackbox.store import CARRIED_OVER, Record, Store, context_key
from ana_cli.errors import InputError, SimulatorError
from ana_cli.result import FailedRun, Runs

RESERVE = 0.02  # of the budget, for retries: a few passing faults then change no plan
FUTILE = 8  # retries that all fail again, after which there are no more
HOPELESS = 48  # failures in a row, after which the fit gives up
KEPT_FAILURES = 5  # of each kind, in the result
_SHOW_SECONDS = 0.1

# For each output of a batch, the fault in its shape if it has one.
Inspection = Callable[[Sequence[Request], Sequence[np.ndarray | None]], list[str | None]]


class Monitor(Protocol):
    def say(self, text: str) -> None: ...

    def show_runs(self, done: int, left: int, seconds_left: float) -> None: ...

    def must_stop(self) -> bool: ...


class Interrupted(BaseException):
    """A stop was asked for. Every run that finished is in the store.

    As with KeyboardInterrupt, nothing that handles a simulator's faults may catch it.
    """


class Ledger:
    def __init__(
        self, executor: Executor, store: Store, budget: int | None, retries: int, monitor: Monitor
    ) -> None:
        self.store, self.budget, self.monitor = store, budget, monitor
        self._executor, self._most_retries = executor, retries
        self._reserve = min(math.ceil(RESERVE * (budget or 0)), retries * (budget or 0))
        # Runs of an earlier format serve as reused ones do, but this fit has paid for them.
        carried = store.stored.notes.get(CARRIED_OVER, {})
        own = [record for record in store.stored.records if not record.is_reused]
        self._carried = own[: carried.get("count", 0)]
        self.carried_values: dict[str, float] = carried.get("values", {})
        self.earlier_notes = store.stored.header.get("earlier", {}) | carried.get("notes", {})
        self.reused = [one for one in store.stored.records if one.is_reused]
        self.reused += [replace(one, is_reused=True) for one in self._carried]
        self._stored: dict[tuple[int, str | None, int], list[Record]] = defaultdict(list)
        for record in (*self.reused, *own[len(self._carried) :]):
            self._stored[record.seed, record.context, record.attempt].append(record)
        self._paid, self.spent = len(own), len(self._carried)  # the first, replayed yet or not
        self.expected = self._retried = self._rescued = self._streak = 0
        self._seconds = sum((record.run.seconds for record in self._carried), 0.0)
        self._waited = self._next_show = 0.0
        self._made = 0  # by this process
        self._kinds: Counter[str] = Counter()
        self._failures: list[FailedRun] = []
        self._given_up = 0
        self.last_asked: list[Theta] = []

    @property
    def used(self) -> int:
        """Runs spent, as plans count them: without the retries that the reserve covers."""
        return self.spent - (
            self._retried if self.budget is None else min(self._retried, self._reserve)
        )

    @property
    def left(self) -> float:
        """Runs that may still be planned."""
        if self.budget is None:
            return math.inf
        return self.budget - self._reserve - self.used

    @property
    def is_batched(self) -> bool:
        return isinstance(self._executor, InBatches)

    @property
    def seconds_a_run(self) -> float:
        return self._seconds / max(self.spent, 1)

    def expect(self, more: int) -> None:
        """Tell the user what so many further runs will cost."""
        self.expected, width = self.spent + more, self._executor.width
        if self.spent and more:
            each = self.seconds_a_run
            where = f" on {width} workers" if width > 1 else ""
            advice = " budget=N sets a limit." if self.budget is None else ""
            self.monitor.say(
                f"A run takes about {duration(each)}. Up to {more:,} more will take about "
                f"{duration(each * more / width)}{where}.{advice}"
            )

    def run(
        self, requests: Sequence[Request], inspect: Inspection, attempt: int = 0
    ) -> list[np.ndarray | None]:
        """None for a run that failed, its retries too."""
        runs = self._attempt(requests, inspect, attempt)
        for retry in range(1, self._most_retries + 1):
            room = math.inf if self.budget is None else self.budget - self.spent
            again = [j for j, run in enumerate(runs) if run.failure not in (None, NOT_FINITE)]
            if self._retried >= FUTILE and not self._rescued:
                break
            again = again[: int(min(room, len(again) if self._rescued else FUTILE))]
            tried = self._attempt([requests[j] for j in again], inspect, attempt + retry)
            for index, run in zip(again, tried, strict=True):
                runs[index] = run
                self._rescued += run.failure is None
            self._retried += len(again)
        self._given_up += sum(run.failure is not None for run in runs)
        return [run.output for run in runs]

    def give_up(self, what: str) -> SimulatorError:
        self.store.give_up()
        return SimulatorError("\n".join([what, *map(describe_failed, self._failures[-1:])]))

    def account(self) -> Runs:
        return Runs(
            self.spent,
            len(self.reused) - len(self._carried),
            self._seconds,
            dict(self._kinds),
            self._given_up,
            self._failures,
            self.budget,
        )

    def _attempt(self, requests: Sequence[Request], inspect: Inspection, attempt: int) -> list[Run]:
        self.last_asked = [request.theta for request in requests] or self.last_asked
        keys = [context_key(request.context) for request in requests]
        runs: dict[int, Run] = {}
        for index, (request, key) in enumerate(zip(requests, keys, strict=True)):
            for record in self._stored.get((request.seed, key, attempt), ()):
                if index not in runs and _is_same(record.theta, request.theta):
                    runs[index] = record.run
                    self.spent += not record.is_reused
                    self._seconds += record.run.seconds * (not record.is_reused)
        new = [index for index in range(len(requests)) if index not in runs]
        if self.budget is not None and self._paid + len(new) > self.budget:
            raise InputError(
                f"The stored runs are not those that this fit asks for, and new ones would exceed "
                f"budget={self.budget}. Start a new fit from them, with reuse=DIR."
            )
        began = time.monotonic()
        for place, run in self._executor.map([requests[j] for j in new], self._must_stop):
            index = new[place]
            self.store.add(requests[index], keys[index], attempt, run)
            runs[index], began = run, self._count(run, began)
        if len(runs) < len(requests) and self._streak < HOPELESS:
            raise Interrupted
        found = self._inspected([requests[j] for j in sorted(runs)], runs, inspect)
        if self._streak >= HOPELESS:
            raise self.give_up(f"{HOPELESS} runs in a row failed, so the fit stopped.")
        return found

    def _must_stop(self) -> bool:
        return self._streak >= HOPELESS or self.monitor.must_stop()

    def _count(self, run: Run, began: float) -> float:
        now = time.monotonic()
        self.spent, self._paid, self._made = self.spent + 1, self._paid + 1, self._made + 1
        self._seconds, self._waited = self._seconds + run.seconds, self._waited + now - began
        if self._streak < HOPELESS:
            self._streak = self._streak + 1 if run.failure else 0
        if now >= self._next_show:
            self._next_show = now + _SHOW_SECONDS
            left = max((self.expected or self.budget or 0) - self.spent, 0)
            self.monitor.show_runs(self.spent, left, left * self._waited / self._made)
        return now

    def _inspected(
        self, requests: Sequence[Request], runs: dict[int, Run], inspect: Inspection
    ) -> list[Run]:
        found = [runs[index] for index in sorted(runs)]
        for index, fault in enumerate(inspect(requests, [run.output for run in found])):
            run = found[index] = Run(None, 0.0, GARBAGE, fault) if fault else found[index]
            if run.failure:
                self._kinds[run.failure] += 1
                if self._kinds[run.failure] <= KEPT_FAILURES:
                    theta, seed = describe_theta(requests[index].theta), requests[index].seed
                    self._failures.append(FailedRun(run.failure, theta, seed, run.detail))
        return found


def describe_failed(run: FailedRun) -> str:
    return f"At {run.parameters} (seed {run.seed}): {run.kind}. {run.detail}".strip()


def duration(seconds: float) -> str:
    for unit, size, least in (("hours", 3600, 1.5), ("min", 60, 1.5), ("s", 1, 0.5)):
        if seconds >= least * size:
            return f"{seconds / size:,.{int(seconds < 10 * size)}f} {unit}"
    return f"{float(f'{1000 * seconds:.2g}'):g} ms"


def _is_same(stored: Theta, asked: Theta) -> bool:
    """But for rounding, which may differ on another machine."""
    if stored == asked or stored.keys() != asked.keys():
        return stored == asked
    return all(
        np.shape(stored[name]) == np.shape(value) and np.allclose(stored[name], value, 1e-9, 0)
        for name, value in asked.items()
    )
