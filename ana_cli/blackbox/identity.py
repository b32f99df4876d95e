"""Digests by which stored runs are known to come from the same simulator."""

import functools
import hashlib
import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dis import get_instructions
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ana_cli.blackbox.command import Command
from ana_cli.blackbox.shipping import is_users, with_imports


def command_digest(command: Command) -> str:
    """Of its arguments, with a program or a script counted by its content and not by its place."""
    code = command.code_files()
    parts = []
    for argument in command.arguments:
        if (path := command.directory / argument) in code:
            parts += sorted(one.read_bytes() for one in with_imports(path))
        else:
            parts.append(os.fsencode(argument))
    return _digest(parts)


def function_digest(function: Callable[..., Any]) -> str:
    """Of its source, the user's functions that it names, and the constants that they read.

    Lists, paths and names that it assigns are left out: they are mostly counters, caches and logs.
    """
    return _digest(list(_parts(function, set())))


def _digest(parts: list[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def _parts(value: Any, seen: set[int]) -> Iterator[bytes]:
    if isinstance(value, int | float | np.number) or (type(value) is str and os.sep not in value):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype.kind == "f":
        yield value.tobytes()
    elif id(value) not in seen:
        seen.add(id(value))
        for inner in _within(value):
            yield from [inner] if isinstance(inner, bytes) else _parts(inner, seen)


def _within(value: Any) -> Iterator[Any]:
    if isinstance(value, tuple):
        yield from value
    elif isinstance(value, functools.partial):
        yield from (value.func, *value.args, *value.keywords.values())
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, ModuleType):
        if (file := getattr(value, "__file__", None)) and is_users(Path(file)):
            with suppress(OSError):
                yield Path(file).read_bytes()
    elif isinstance(value, FunctionType):
        yield from _of_function(value)
    elif callable(value):
        yield getattr(value, "__wrapped__", None)
        kind = value if isinstance(value, type) else type(value)
        yield from (one for one in vars(kind).values() if isinstance(one, FunctionType))


def _of_function(function: FunctionType) -> Iterator[Any]:
    code = function.__code__
    cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
    steps = [step for one in _nested(code) for step in get_instructions(one)]
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    for name in sorted(cells.keys() - assigned):
        with suppress(ValueError):  # an empty cell
            yield cells[name].cell_contents
    if not is_users(Path(code.co_filename)):
        yield f"{function.__module__}.{function.__qualname__}".encode()
        return
    # Its steps and not its text, which a notebook or an edited file no longer has.
    for step in steps:
        if not inspect.iscode(step.argval):
            is_set = isinstance(step.argval, frozenset)  # whose order differs between processes
            operand = sorted(map(repr, step.argval)) if is_set else step.argval
            yield f"{step.opname} {operand!r}".encode()
    yield from (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
    for step in steps:
        if step.opname == "LOAD_GLOBAL" and step.argval not in assigned:
            yield function.__globals__.get(step.argval)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _nested(inner)
