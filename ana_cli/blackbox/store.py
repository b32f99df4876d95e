"""simulations.jsonl: every run that was paid for, as a line of JSON written when it finishes.

The first line says whose runs they are. The others are runs, their contexts, and notes.
"""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ana_cli.blackbox.protocol import Request, Run, Theta
from ana_cli.runs.atomic import cannot_write, write_atomically
from ana_cli.runs.formats import FORMAT_VERSION, parse_json, read_file
from ana_cli.runs.spool import Spool

CARRIED_OVER = "carried_over"  # the note on runs that an earlier release asked for
_SYNC_SECONDS = 2.0  # a write outlives the process at once, and a power cut after this long
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False).encode


@dataclass(frozen=True, slots=True)
class Record:
    theta: Theta
    seed: int
    context: str | None  # its key
    attempt: int
    run: Run
    is_reused: bool


@dataclass
class Stored:
    header: dict[str, Any]
    records: list[Record] = field(default_factory=list)
    contexts: dict[str, np.ndarray] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    damaged: int = 0  # lines that were passed over
    is_torn: bool = False  # a kill cut the last line short

    @property
    def has_outputs(self) -> bool:
        return any(one.run.output is not None for one in self.records)


def read_store(path: Path) -> Stored:
    return read_file(path, parse_store)


def parse_store(data: bytes) -> Stored:
    first, *lines = data.split(b"\n")
    stored = Stored(parse_json(first), is_torn=not data.endswith(b"\n"))
    if not all(isinstance(stored.header.get(key), dict) for key in ("solver", "fit")):
        raise ValueError("its first line does not say which simulator made it")
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                _add(stored, json.loads(line))
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
            stored.damaged += number < len(lines)  # a kill may tear the last
    return stored


def _add(stored: Stored, entry: dict[str, Any]) -> None:
    if "note" in entry:
        stored.notes[entry["note"]] = entry["value"]
    elif "gave_up" in entry:  # the cause may have been mended, so those runs are made again
        while stored.records and stored.records[-1].run.failure:
            stored.records.pop()
    elif "values" in entry:
        stored.contexts[entry["context"]] = _finite(entry["values"])
    else:
        output = None if "failure" in entry else _finite(entry["output"])
        run = Run(output, float(entry["seconds"]), entry.get("failure"), entry.get("detail", ""))
        theta = {name: _finite(value).tolist() for name, value in entry["theta"].items()}
        if (context := entry.get("context")) is not None and context not in stored.contexts:
            raise KeyError(context)
        numbers = int(entry["seed"]), context, int(entry.get("attempt", 0))
        stored.records.append(Record(theta, *numbers, run, "reused" in entry))


def _finite(values: Any) -> np.ndarray:
    if not np.isfinite(array := np.array(values, dtype=np.float64)).all():
        raise ValueError
    return array


def context_key(context: np.ndarray | None) -> str | None:
    if context is None:
        return None
    return hashlib.blake2b(
        str(context.shape).encode() + context.tobytes(), digest_size=8
    ).hexdigest()


class Store:
    """Goes on from `stored`. Without a path its lines are kept for `Result.save`."""

    def __init__(self, stored: Stored, path: Path | None, is_new: bool) -> None:
        self.stored, self._path = stored, path
        self._spool = Spool()
        self._next_sync, self._file = 0.0, None
        if path is None:
            self._spool.write(b"".join(_lines_of(stored)))
        else:
            if is_new:
                write_atomically(path, b"".join(_lines_of(stored)))
            try:
                self._file = path.open("ab", buffering=0)
            except OSError as error:
                raise cannot_write(path, error) from error
            if stored.is_torn:
                self._write(b"\n")

    def contents(self) -> Spool | Path:
        return self._path or self._spool

    def add(self, request: Request, context: str | None, attempt: int, run: Run) -> None:
        if context is not None and context not in self.stored.contexts:
            assert request.context is not None
            self.stored.contexts[context] = request.context
            self._write(_line({"context": context, "values": request.context.tolist()}))
        self._write(_run_line(Record(request.theta, request.seed, context, attempt, run, False)))

    def note(self, name: str, value: Any) -> None:
        """For a fit that reuses these runs."""
        if self.stored.notes.get(name) != value:
            self.stored.notes[name] = value
            self._write(_line({"note": name, "value": value}))

    def give_up(self) -> None:
        self._write(_line({"gave_up": True}))

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _write(self, line: bytes) -> None:
        if self._file is None or self._path is None:
            return self._spool.write(line)
        try:
            while line:
                line = line[self._file.write(line) :]
            if (now := time.monotonic()) >= self._next_sync:
                os.fsync(self._file.fileno())
                self._next_sync = now + _SYNC_SECONDS
        except OSError as error:
            raise cannot_write(self._path, error) from error


def _lines_of(stored: Stored) -> Iterator[bytes]:
    yield _line({"format_version": FORMAT_VERSION} | stored.header)
    for key, values in stored.contexts.items():
        yield _line({"context": key, "values": values.tolist()})
    yield from map(_run_line, stored.records)
    for name, value in stored.notes.items():
        yield _line({"note": name, "value": value})


def _run_line(record: Record) -> bytes:
    run = record.run
    entry = {"theta": record.theta, "seed": record.seed, "seconds": round(run.seconds, 6)}
    if record.context is not None:
        entry["context"] = record.context
    if record.attempt:
        entry["attempt"] = record.attempt
    if record.is_reused:
        entry["reused"] = True
    if run.output is None:
        return _line(entry | {"failure": run.failure, "detail": run.detail})
    entry["output"] = run.output.tolist()
    return _line(entry)


def _line(entry: dict[str, Any]) -> bytes:
    return f"{_encode(entry)}\n".encode()
