"""Run cases, print their tables, and keep them with the values behind them."""

import importlib
import json
import multiprocessing
import sys
import time
import traceback
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any

from benchmarks.runner import Runner

Verdicts = dict[str, list[bool]]  # by case, without those that broke


def attempt(runner: Runner, header: dict[str, str], names: Sequence[str]) -> Verdicts:
    verdicts = {}
    for name in names:
        try:
            verdicts[name] = _run_case(runner, header, name)
        except Exception:  # an hour of other cases must not be lost to one
            traceback.print_exc()
    return verdicts


def attempt_apart(runner: Runner, header: dict[str, str], names: Sequence[str]) -> Verdicts:
    """In a process of their own, so that a crash loses no other case."""
    # Forking a process that has run torch can hang.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        try:
            return process.submit(attempt, runner, header, names).result()
        except BrokenExecutor:
            print(f"The process of {', '.join(names)} died.", file=sys.stderr)
            return {}


def _run_case(runner: Runner, header: dict[str, str], name: str) -> list[bool]:
    began, folder, runner.log = time.perf_counter(), runner.folder, []
    tables = []
    for table in importlib.import_module(f"benchmarks.cases.{name}").run(runner):
        print(table, flush=True)
        tables.append(table)
    (folder / f"{name}.md").write_text("\n".join([bullets(header), *map(str, tables)]))
    kept = {"run": header, "tables": [*map(vars, tables)], "values": runner.log}
    (folder / f"{name}.json").write_text(_strict_json(kept))
    print(f"{name} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
    return [met for table in tables for met in table.verdicts]


def bullets(header: dict[str, str]) -> str:
    return "".join(f"- {key}: {value}\n" for key, value in header.items())


def _strict_json(data: Any) -> str:
    """With null for NaN and infinity."""
    return json.dumps(json.loads(json.dumps(data), parse_constant=lambda _: None), indent=1) + "\n"
