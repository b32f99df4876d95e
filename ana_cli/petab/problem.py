"""Join a problem's tables and model into a solver, an `observe` and observations."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ana_cli.errors import InputError
from ana_cli.observations import Observations
from ana_cli.petab.formulas import Tree, parse, replaced
from ana_cli.petab.measuring import NOISES, Form, Measuring
from ana_cli.petab.sbml import Sbml
from ana_cli.petab.system import STEADY, Phase, System
from ana_cli.petab.tables import SCALES, Row, number_or_name, read_tables

CONDITIONS = ("preequilibrationConditionId", "simulationConditionId")
_PLACEHOLDER = re.compile(r"(observable|noise)Parameter([1-9]\d{0,5})_(\w+)")


@dataclass(frozen=True)
class Solved:
    """A value that only the solver has."""

    selector: str


Filling = float | str | Solved  # of a slot: a number, a name in theta, or that


class Petab:
    def __init__(self, path: Path) -> None:
        self.path, self.tables = path, read_tables(path)
        self._sbml, tables = Sbml(self.tables), self.tables
        for name, row in tables.parameters.items():
            if (own := self._sbml.quantities.get(name)) and (own.first is None or own.is_state):
                raise row.fault(f"the model changes {name}, so it cannot be a parameter.")
        self._formulas = {
            name: [
                parse(row, column, self._sbml.model)
                for column in ("observableFormula", "noiseFormula")
            ]
            for name, row in tables.observables.items()
        }
        rows = tables.measurements
        pairs = [(row[CONDITIONS[0]], row[CONDITIONS[1]]) for row in rows]
        for row, column in ((row, column) for row in rows for column in CONDITIONS):
            if (row[column] or column == CONDITIONS[1]) and row[column] not in tables.conditions:
                raise row.fault(f"{column} is {row[column]!r}, which no condition table lists.")
        self.experiments = {pair: number for number, pair in enumerate(dict.fromkeys(pairs))}
        self._of_row = np.array([self.experiments[pair] for pair in pairs])
        self._forms, self._fillings = zip(*map(self._form_of, rows), strict=True)
        self._phases = [
            [self._phase(tables.conditions[one], not j) for j, one in enumerate(filter(None, pair))]
            for pair in self.experiments
        ]

    @cached_property
    def observations(self) -> Observations:
        """By experiment, observable and time."""
        rows = self.tables.measurements
        values, times = np.array([[row.number("measurement"), self._time(row)] for row in rows]).T
        for row, form, value in zip(rows, self._forms, values, strict=True):
            if SCALES[form.scale] and value <= 0:
                raise row.fault(f"measurement is {value:g}, which has no logarithm.")
        order = np.lexsort([times, np.array([row["observableId"] for row in rows]), self._of_row])
        return Observations(
            values[order, None],
            ("measurement",),
            np.column_stack([order, times[order]]),
            ("row", "time"),
            summary={"path": str(self.path), "rows_used": len(rows)},
            is_trajectory=True,
            groups=self._of_row[order],
            group_column="condition",
            group_labels=tuple(" then ".join(filter(None, pair)) for pair in self.experiments),
        )

    @property
    def acting(self) -> set[str]:
        """The parameters that reach the solver."""
        return {name for own in self._phases for one in own for name in one.parameters.values()}

    def simulator(self) -> tuple[System, Measuring]:
        solved = [
            [one.selector for one in own if isinstance(one, Solved)] for own in self._fillings
        ]
        selectors = list(dict.fromkeys(["time", *(one for own in solved for one in own)]))
        names = list(dict.fromkeys(x for own in self._fillings for x in own if isinstance(x, str)))
        width, slots = max(map(len, solved)), max(1, *map(len, self._fillings))
        wanted, sources = (np.zeros((len(solved), size), int) for size in (width, slots))
        numbers = np.zeros(sources.shape)
        for row, (own, fillings) in enumerate(zip(solved, self._fillings, strict=True)):
            wanted[row, : len(own)] = [*map(selectors.index, own)]
            for slot, one in enumerate(fillings):
                if isinstance(one, Solved):
                    sources[row, slot] = 1 + own.index(one.selector)
                elif isinstance(one, str):
                    sources[row, slot] = 1 + width + names.index(one)
                else:
                    sources[row, slot], numbers[row, slot] = 1 + width + len(names) + slot, one
        forms, tables = {form: j for j, form in enumerate(dict.fromkeys(self._forms))}, self.tables
        states = [one.selector for one in self._sbml.quantities.values() if one.is_state]
        texts = self._sbml.text, str(tables.sbml_file), tables.digest
        system = System(*texts, self._phases, self._of_row, selectors, wanted, states)
        system.compiled()
        kinds = np.array([forms[one] for one in self._forms])
        return system, Measuring([*forms], kinds, sources, names, numbers)

    def _time(self, row: Row) -> float:
        if (time := row.number("time", may_be_infinite=True)) < 0:
            raise row.fault(f"time is {time:g}, but a simulation begins at 0.")
        return STEADY if time == math.inf else time

    def _given(self, row: Row, column: str, text: str) -> float | str:
        value = number_or_name(text)
        if not (
            value in self.tables.parameters if isinstance(value, str) else math.isfinite(value)
        ):
            raise row.fault(
                f"{column} has {text!r}, which is neither a number nor in the parameter table."
            )
        return value

    def _form_of(self, row: Row) -> tuple[Form, list[Filling]]:
        if (observable := self.tables.observables.get(name := row["observableId"])) is None:
            raise row.fault(f"observableId is {name!r}, which no observable table lists.")
        slots: dict[str, Filling] = {}
        used = {"observable": 0, "noise": 0}
        given = {
            kind: row[f"{kind}Parameters"].split(";") if row[f"{kind}Parameters"] else []
            for kind in used
        }

        def filling(symbol: str) -> Filling:
            if (found := _PLACEHOLDER.fullmatch(symbol)) and found[3] == name:
                kind, number = str(found[1]), int(found[2])
                used[kind] = max(used[kind], number)
                if number > len(given[kind]):
                    raise row.fault(f"{kind}Parameters has no value for {symbol}.")
                return self._given(row, f"{kind}Parameters", given[kind][number - 1].strip())
            if symbol in self.tables.parameters:
                return symbol
            if symbol in self._sbml.quantities:
                return Solved(self._sbml.quantities[symbol].selector)
            if symbol == "time":
                return Solved(symbol)
            if text := self.tables.conditions[row[CONDITIONS[1]]][symbol]:
                return self._given(self.tables.conditions[row[CONDITIONS[1]]], symbol, text)
            raise observable.fault(f"{symbol} is neither in the model nor in the parameter table.")

        def slot_for(mean: Tree | None) -> Callable[[str], Tree]:
            def leaf(symbol: str) -> Tree:
                if symbol == name and mean is not None and symbol not in self._sbml.quantities:
                    return mean
                slots[symbol] = filling(symbol)
                return list(slots).index(symbol)

            return leaf

        mean = replaced(self._formulas[name][0], slot_for(None))
        spread = replaced(self._formulas[name][1], slot_for(mean))
        for kind, count in used.items():
            if len(given[kind]) > count:
                raise row.fault(
                    f"{kind}Parameters has {len(given[kind])} value(s), but {name} takes {count}."
                )
        scale = observable.choice("observableTransformation", [*SCALES])
        return Form(mean, spread, scale, observable.choice("noiseDistribution", NOISES)), [
            *slots.values()
        ]

    def _phase(self, condition: Row, is_first: bool) -> Phase:
        """After a pre-equilibration, states go on unless the condition sets them."""
        phase, quantities = Phase({}, {}, {}), self._sbml.quantities
        symbols = " ".join(
            row["observableFormula"] + " " + row["noiseFormula"]
            for row in self.tables.observables.values()
        )
        for name in condition.cells.keys() - {"conditionId", "conditionName"}:
            if name in self.tables.parameters:
                raise condition.fault(f"{name} is in the parameter table too. Set it in one.")
            if (
                quantities[name].first is None
                if name in quantities
                else name not in re.findall(r"\w+", symbols)
            ):
                raise condition.fault(f"the model has no {name} that a condition could set.")
        for name, own in quantities.items():
            if own.first is None or (own.is_state and not is_first and not condition[name]):
                continue
            (selector, value), is_assigned = own.first, isinstance(own.first[1], str)
            if text := condition[name] or (name if name in self.tables.parameters else ""):
                selector = own.selector
                value = self._given(condition, name, text)
                is_assigned = False
            if isinstance(value, str):
                (phase.assigned if is_assigned else phase.parameters)[selector] = value
            elif math.isnan(value):
                raise InputError(
                    f"{self.tables.sbml_file} gives {name} no value, nor does {condition.place}."
                )
            else:
                phase.numbers[selector] = value
        return phase
