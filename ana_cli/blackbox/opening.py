"""Which store a fit writes to: a new one, one that begins with reused runs, or its own so far."""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ana_cli.blackbox.protocol import Theta
from ana_cli.blackbox.store import CARRIED_OVER, Store, Stored, read_store
from ana_cli.compat.stores import last_values
from ana_cli.errors import InputError
from ana_cli.runs.folder import SIMULATIONS
from ana_cli.settings import FitSettings


def open_store(
    folder: Path | None, header: dict[str, Any], reuse: str | None, known: Theta, names: set[str]
) -> Store:
    """`names` are those in theta, of which some have `known` values."""
    path = folder and folder / SIMULATIONS
    # Until a run has succeeded there is nothing to keep, and the simulator may still be mended.
    if path and os.path.lexists(path) and (stored := read_store(path)).has_outputs:
        _check_solver(stored, header, f"the runs in {folder} were made")
        if _deciding(stored.header["fit"]) != _deciding(header["fit"]):
            raise InputError(
                f"{folder} holds the runs of a fit with other data, settings or observe. To begin "
                "with them, give that folder as reuse, and a new one for this fit."
            )
        store = Store(stored, path, is_new=False)
        if stored.header.get("planner") != header["planner"] and CARRIED_OVER not in stored.notes:
            own = [one.theta for one in stored.records if not one.is_reused]
            values = last_values(own or [one.theta for one in stored.records])
            store.note(
                CARRIED_OVER, {"count": len(own), "values": values, "notes": {**stored.notes}}
            )
        return store
    stored = Stored(header)
    if reuse is not None:
        source = Path(os.path.expanduser(reuse), SIMULATIONS)
        if not os.path.isfile(source):
            raise InputError(
                f"reuse={reuse} holds no {SIMULATIONS}. Name the folder of one fit of a black box, "
                "or of one with a budget."
            )
        stored = _borrowed(read_store(source), header, known, names)
    return Store(stored, path, is_new=True)


def check_source(folder: Path, source: str | None) -> None:
    """What can be checked of a resumed fit before any of its code is imported."""
    stored = read_store(folder / SIMULATIONS)
    if source and stored.header["solver"].get("source") and stored.has_outputs:
        _check_solver(stored, {"solver": {"source": source}}, f"the runs in {folder} were made")


def _deciding(fit: dict[str, Any]) -> dict[str, Any]:
    """What decides which runs a fit asks for. A key at its default is as good as absent."""
    idle = {"checks", "device", "threads", "reuse", "alternating"}
    idle |= {"solved"} if fit.get("method") == "alternating" else set()

    def unusual(given: dict[str, Any], usual: dict[str, Any]) -> dict[str, Any]:
        found = {
            key: unusual(value, usual.get(key, {})) if isinstance(value, dict) else value
            for key, value in given.items()
            if value != usual.get(key)
        }
        return {key: value for key, value in found.items() if value not in ({}, [])}

    return unusual({key: fit[key] for key in fit.keys() - idle}, asdict(FitSettings()))


def _borrowed(old: Stored, header: dict[str, Any], known: Theta, names: set[str]) -> Stored:
    _check_solver(old, header, "the runs in reuse were made")
    if not old.has_outputs:
        raise InputError("No run in reuse succeeded. Leave it out.")
    records = [replace(one, is_reused=True) for one in old.records]
    if other := (records[-1].theta.keys() ^ names) - {"dt"}:
        raise InputError(
            f"The runs in reuse were made with other parameters: {', '.join(sorted(other))}. "
            "Leave reuse out."
        )
    for name, value in known.items():
        if not (records := [one for one in records if one.theta.get(name) == value]):
            raise InputError(
                f"The runs in reuse were made with other values of {name} than {value}. Set "
                f"problem.values.{name} as it was, or leave reuse out."
            )
    earlier = old.header.get("earlier")
    notes = (earlier if isinstance(earlier, dict) else {}) | old.notes
    notes.pop(CARRIED_OVER, None)
    return Stored(header | {"earlier": notes}, records, old.contexts, damaged=old.damaged)


def _check_solver(stored: Stored, header: dict[str, Any], when: str) -> None:
    """By the source files where both sides have them, or else by the function itself."""
    was, now = stored.header["solver"], header["solver"]
    key = "source" if was.get("source") and now.get("source") else "function"
    if was.get(key) != now.get(key):
        raise InputError(
            f"The simulator has changed since {when}, and going on would mix two models. Restore "
            "it, or fit without those runs."
        )
