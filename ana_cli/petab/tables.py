"""A problem's files as checked tables. Every fault names its file and line."""

import hashlib
import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ana_cli.errors import InputError
from ana_cli.runs.formats import parse_yaml

IDENTIFIER = re.compile(r"[A-Za-z_]\w*", re.ASCII)
SCALES = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}  # a unit of each, in natural logarithms
LARGEST_FILE = 2**27  # bytes
_COLUMNS = {
    "parameter_file": ("parameterId", "parameterScale", "lowerBound", "upperBound", "estimate"),
    "condition_files": ("conditionId",),
    "observable_files": ("observableId", "observableFormula", "noiseFormula"),
    "measurement_files": ("observableId", "simulationConditionId", "measurement", "time"),
}


@dataclass(frozen=True)
class Row:
    cells: dict[str, str]
    place: str

    def __getitem__(self, column: str) -> str:
        """Empty for an absent column, and for NaN."""
        text = self.cells.get(column, "")
        return "" if text.lower() == "nan" else text

    def fault(self, words: str) -> InputError:
        return InputError(f"{self.place}: {words}")

    def number(self, column: str, may_be_infinite: bool = False) -> float:
        value = number_or_name(self[column])
        if not isinstance(value, float) or not (may_be_infinite or math.isfinite(value)):
            raise self.fault(f"{column} is {self[column]!r}, but must be a finite number.")
        return value

    def choice(self, column: str, choices: Sequence[str]) -> str:
        """The first is the default."""
        if (text := self[column] or choices[0]) not in choices:
            raise self.fault(f"{column} is {text!r}, but ANA supports {', '.join(choices)}.")
        return text


def number_or_name(text: str) -> float | str:
    try:
        return text if "_" in text else float(text)
    except ValueError:
        return text


@dataclass(frozen=True)
class Tables:
    parameters: dict[str, Row]
    conditions: dict[str, Row]
    observables: dict[str, Row]
    measurements: list[Row]
    sbml: str
    sbml_file: Path
    digest: str


def read_tables(path: Path) -> Tables:
    listed = _listed_files(path)
    texts = {file: _text(file) for files in listed.values() for file in files}
    rows = {
        key: [row for file in listed[key] for row in _rows(file, texts[file], columns)]
        for key, columns in _COLUMNS.items()
    }
    if not rows["measurement_files"]:
        raise InputError(f"{listed['measurement_files'][0]} holds no measurement.")
    parameters, conditions, observables = (
        _by_id(rows[key], columns[0]) for key, columns in list(_COLUMNS.items())[:3]
    )
    (model,) = listed["sbml_files"]
    digest = hashlib.sha256("\0".join(texts.values()).encode()).hexdigest()
    return Tables(
        parameters, conditions, observables, rows["measurement_files"], texts[model], model, digest
    )


def _listed_files(path: Path) -> dict[str, list[Path]]:
    try:
        top = parse_yaml(_text(path).encode())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not plain YAML: {' '.join(str(error).split())}") from error
    if not isinstance(top, dict) or "format_version" not in top:
        raise InputError(
            f"{path} is no PEtab problem: it has no format_version. Name its YAML file."
        )
    if str(top["format_version"]).partition(".")[0] != "1":
        raise InputError(
            f"{path} is of PEtab's version {top['format_version']}. ANA reads version 1."
        )
    problems: Any = top.get("problems")
    if not (isinstance(problems, list) and len(problems) == 1 and isinstance(problems[0], dict)):
        raise InputError(f"{path} must list one entry under problems. ANA fits one model.")
    for key in ("extensions", "mapping_files"):
        if top.get(key) or problems[0].get(key):
            raise InputError(f"{path} has {key}, which ANA does not support.")
    found = {}
    for key in (*_COLUMNS, "sbml_files"):
        names = (top if key == "parameter_file" else problems[0]).get(key)
        names = [names] if isinstance(names, str) else names
        if not (isinstance(names, list) and names and all(isinstance(one, str) for one in names)):
            raise InputError(f"{path} names no {key}.")
        if any("://" in one for one in names):
            raise InputError(f"{path} gives {key} as an address. ANA reads local files only.")
        found[key] = [path.parent / one for one in names]
    if len(found["sbml_files"]) > 1:
        raise InputError(f"{path} lists several sbml_files. ANA fits one model.")
    return found


def _text(path: Path) -> str:
    try:
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{path} is over {LARGEST_FILE // 2**20} MB, the limit for PEtab.")
        data = path.read_bytes()
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except (OSError, ValueError) as error:
        cause = "it is not in UTF-8" if isinstance(error, UnicodeError) else error
        raise InputError(f"Cannot read {path}: {cause}.") from error


def _rows(path: Path, text: str, needed: Sequence[str]) -> Iterator[Row]:
    skipped = len(text) - len(text := text.lstrip("\r\n"))
    try:
        with warnings.catch_warnings(action="error"):
            table = pd.read_csv(
                io.StringIO(text, None),
                sep="\t",
                dtype=str,
                header=None,
                na_filter=False,
                skip_blank_lines=False,
            )
    except (ValueError, Warning) as error:
        raise InputError(
            f"{path} is no table with tabs between its cells: {str(error).strip()}"
        ) from error
    header, *lines = ([cell.strip() for cell in line] for line in table.fillna("").to_numpy())
    if lacking := [name for name in needed if name not in header]:
        raise InputError(f"{path} has no column {lacking[0]}. Its cells must be separated by tabs.")
    if twice := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"{path} has the column {twice[0]!r} twice.")
    for number, line in enumerate(lines, 2 + skipped):
        if any(line):
            cells = {name: cell for name, cell in zip(header, line, strict=True) if name}
            yield Row(cells, f"{path}, line {number}")


def _by_id(rows: list[Row], column: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        if not IDENTIFIER.fullmatch(name := row[column]):
            raise row.fault(f"{column} is {name!r}, but must be letters, digits and underscores.")
        if found.setdefault(name, row) is not row:
            raise row.fault(f"{name} is listed twice.")
    return found
