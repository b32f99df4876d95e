"""A Result's summary as the JSON data of result.json, and back, checked against its types."""

import math
from dataclasses import MISSING, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from ana_cli.result import Estimate, Result

STATUSES = ("converged", "max_iterations", "interrupted", "failed")

_IN_OTHER_FILES = ("metrics", "samples")
_LEFT_OUT_WHEN_EMPTY = ("truth", "reference", "correlation", "undetermined")


def result_record(result: Result) -> dict[str, Any]:
    record = _encode(result)
    for name in _LEFT_OUT_WHEN_EMPTY:
        if not record[name]:
            del record[name]
    if result._simulator_digest is not None:
        record["simulator_digest"] = result._simulator_digest
    return record | {"data": result.data, "versions": result._versions}


def result_from_record(record: dict[str, Any]) -> Result:
    """Raises ValueError, naming the field, where the record is not a result."""
    result: Result = decode(Result, record, "result")
    if result.status not in STATUSES:
        raise ValueError(f"its status is none of {', '.join(STATUSES)}")
    result._versions = decode(dict[str, str], record.get("versions", {}), "versions")
    digest = record.get("simulator_digest")
    result._simulator_digest = decode(str | None, digest, "simulator_digest")
    return result


def decode(kind: Any, value: Any, where: str) -> Any:
    """Build a value of the annotated type `kind` from JSON data. Unknown fields are ignored."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return value
    if origin is UnionType:
        (present,) = (option for option in arguments if option is not NoneType)
        return None if value is None else decode(present, value, where)
    if origin is dict and isinstance(value, dict):
        return {key: decode(arguments[1], item, f"{where}.{key}") for key, item in value.items()}
    if origin in (list, tuple) and isinstance(value, list):
        kinds = arguments if origin is tuple else arguments * len(value)
        if len(kinds) == len(value):
            return origin(decode(k, item, where) for k, item in zip(kinds, value, strict=True))
    if is_dataclass(kind) and isinstance(value, dict):
        return _decode_fields(kind, value, where)
    if kind is float and (value is None or type(value) in (int, float)):
        return math.nan if value is None else float(value)
    if type(value) is kind:
        return value
    raise ValueError(f"{where} has the wrong type")


def _decode_fields(kind: Any, record: dict[str, Any], where: str) -> Any:
    hints = get_type_hints(kind)
    values = {}
    for field in _recorded_fields(kind):
        place = f"{where}.{field.name}"
        if field.name in record:
            values[field.name] = decode(hints[field.name], record[field.name], place)
        elif field.default is MISSING and field.default_factory is MISSING:
            raise ValueError(f"{place} is missing")
    return kind(**values)


def _encode(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if not is_dataclass(value):
        return value
    # Once an estimate is checked, a missing error means "unbounded", and is written as null.
    checked = isinstance(value, Estimate) and value.identified is not None
    items = {field.name: getattr(value, field.name) for field in _recorded_fields(value)}
    return {name: _encode(item) for name, item in items.items() if item is not None or checked}


def _recorded_fields(kind: Any) -> list[Any]:
    return [f for f in fields(kind) if f.name[0] != "_" and f.name not in _IN_OTHER_FILES]
