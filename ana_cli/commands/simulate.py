"""`ana-simulate`: observations as CSV, from a problem's true values or from a fitted run."""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ana_cli.commands import config, exits
from ana_cli.commands.arguments import Parser, limit_library_threads
from ana_cli.commands.overrides import absolute, key_of, translate
from ana_cli.commands.schema import Settings
from ana_cli.errors import InputError

if TYPE_CHECKING:
    from ana_cli.result import Result

_DESCRIPTION = """\
Write simulated observations as CSV that ana-train reads back. They come from the
problem's true values, or from the fit in the folder RUN, whose simulator is run."""
_EPILOG = """\
common settings:
  problem=NAME  law=NAME     as for ana-train
  problem.values.NAME=0.5    a true value
  data.size=500  data.dt=1   rows; a series' time step in years
  data.seed=1                the randomness
  forecast=20                so many steps that go on from the data of RUN; with it,
                             repeats=1000, uncertainty=true and group=LABEL
  curve=0:240:50             the outcome without noise, and its band, at 50 values of the
                             covariate from 0 to 240. curve=true takes the data's

examples:
  ana-simulate problem=cir problem.values.kappa=2 data.size=500 -o rates.csv
  ana-simulate problem=poisson law=three_modes > sensors.csv
  ana-simulate outputs/2026-03-02/14-05-11 data.seed=1 -o scenario.csv
"""
_FORECAST_KEYS = ("forecast", "repeats", "uncertainty", "group")


@exits.guarded
def main(argv: Sequence[str] | None = None) -> None:
    usage = "[RUN] [--allow-changed] [-o FILE] [--config FILE] [key=value ...]"
    parser = Parser("ana-simulate", usage, _DESCRIPTION, _EPILOG)
    parser.add_argument("-o", "--output", metavar="FILE", help="a new file; by default, stdout")
    parser.add_argument(
        "--allow-changed", action="store_true", help="run a simulator other than the one fitted"
    )
    arguments = parser.parse_intermixed_args(argv)
    output = None if arguments.output in (None, "-") else Path(absolute(arguments.output))
    if output is not None and os.path.lexists(output):
        raise InputError(f"{output} exists, and ANA does not overwrite it. Name a new file.")

    words, run = list(arguments.overrides), None
    for word in words:
        if os.path.isdir(absolute(word)) or not ("=" in word or os.path.isfile(word)):
            words.remove(word)
            run = Path(absolute(word))
            break
    ahead = _forecast_settings(words, run)
    overrides = translate(words, arguments.config, of_run=run is not None)
    keys = [key_of(one) for one in overrides]
    if "resume" in keys:
        raise InputError("Name the run without resume=, as in: ana-simulate DIR")
    if "seed" in keys and "data.seed" not in keys:
        print("Note: seed is the fit's. For other data, set data.seed.", file=sys.stderr)

    limit_library_threads()
    with config.hydra_session():
        if run is None:
            settings, fitted = config.settings_of(config.compose_config(overrides)), None
        else:
            settings, fitted = _from_run(run, overrides)
    settings.check(needs_unknowns=False)
    if run is not None and fitted is not None:
        _check_simulator(run, fitted, settings, allow_changed=arguments.allow_changed)
    settings.extend_import_path()
    with redirect_stdout(sys.stderr):  # what a simulator prints must not end up in the table
        if fitted and ahead:
            table = (_curve if "curve" in ahead else _forecast)(settings, fitted, ahead)
        else:
            table = _simulate(settings, fitted)
    _write(table, output)


def _forecast_settings(words: list[str], run: Path | None) -> dict[str, str]:
    """Takes them out of `words`."""
    own = [word for word in words if "=" in word and key_of(word) in (*_FORECAST_KEYS, "curve")]
    words[:] = [word for word in words if word not in own]
    found = {key_of(word): word.partition("=")[2] for word in own}
    if "curve" in found:
        if run is None or len(found) > 1:
            raise InputError("A curve takes a run alone, as in: ana-simulate RUN curve=true")
    elif found and (run is None or "forecast" not in found):
        raise InputError(f"{own[0]} is for a forecast, as in: ana-simulate RUN forecast=20")
    for key in found.keys() & {"forecast", "repeats"}:
        if not (found[key].isdecimal() and int(found[key][:20]) > 0):
            raise InputError(f"{key} must be a whole number from 1, but is {found[key]!r}.")
    if found.get("uncertainty", "true") not in ("true", "false"):
        raise InputError(f"uncertainty must be true or false, but is {found['uncertainty']!r}.")
    return found


def _from_run(run: Path, overrides: list[str]) -> tuple[Settings, "Result"]:
    from ana_cli.commands.saved import saved_settings
    from ana_cli.runs.folder import load_run

    fitted, before = load_run(run), saved_settings(run)
    unknowns = [*before.problem.scalars, *before.problem.distributions]
    fixed = ["problem", "law", "experiment", "data.path", "problem.scalars"]
    fixed += ["problem.distributions", *(f"problem.values.{name}" for name in unknowns)]
    for key in map(key_of, overrides):
        if key in fixed:
            raise InputError(
                f"The run decides {key}. Leave it out, or leave out the run to simulate from "
                "values of your own."
            )
    if fitted.status == "failed":
        raise InputError(f"The fit in {run} failed. Simulate from a finished run.")
    if fitted.status != "converged":
        _warn(f"this fit did not converge ({fitted.status}).")
    return config.apply_overrides(before, overrides), fitted


def _check_simulator(
    run: Path, fitted: "Result", settings: Settings, *, allow_changed: bool
) -> None:
    """Estimates belong to the code that was fitted. Nothing of the run is imported to check it."""
    from ana_cli.assembly import simulator_digest
    from ana_cli.runs.checkpoints import load_newest

    digest = fitted._simulator_digest
    if digest is None and (checkpoint := load_newest(run, _warn)):  # as in format version 1
        digest = checkpoint.simulator_digest
    name = settings.problem.simulator or settings.problem.model
    if digest is None:
        _warn(f"the run keeps no record of its simulator, so {name} may have changed since.")
    elif digest != simulator_digest(settings.problem, settings.run.import_path):
        if not allow_changed:
            raise InputError(
                f"The simulator {name} has changed since this run was fitted, so the estimates "
                "may not belong to it. Restore it, name the original with "
                "problem.simulator=FILE:NAME, or add --allow-changed to run it all the same."
            )
        _warn(f"{name} is not the simulator that was fitted.")


def _warn(text: str) -> None:
    print(exits.printable(f"Warning: {text}"), file=sys.stderr)


def _simulate(settings: Settings, fitted: "Result | None") -> dict[str, Any]:
    from ana_cli.assembly import simulate_table

    return simulate_table(settings.problem, settings.data, fitted)


def _forecast(settings: Settings, fitted: "Result", given: dict[str, str]) -> dict[str, Any]:
    import numpy as np

    from ana_cli.api.uncertainty import draw_for_forecast
    from ana_cli.assembly import build_model
    from ana_cli.forecasting import Request, check_size, forecast_table

    steps, repeats, scalars = int(given["forecast"]), int(given.get("repeats", 1)), None
    check_size(steps * repeats)
    if given.get("uncertainty") == "true" or fitted._posterior:
        scalars, doubts = draw_for_forecast(fitted, repeats, settings.data.seed)
        for doubt in doubts:
            _warn(doubt)
    request = Request(steps, repeats, settings.data.seed, None, given.get("group"), scalars)
    model = build_model(settings.problem, fitted._observations)
    table = forecast_table(fitted, settings.problem, model, request)
    numbers = np.arange(repeats).repeat(len(next(iter(table.values()))) // repeats)
    return ({"repeat": numbers} if "repeats" in given else {}) | table


def _curve(settings: Settings, fitted: "Result", given: dict[str, str]) -> dict[str, Any]:
    import numpy as np

    from ana_cli.api.scenarios import check_size, curve_table

    if (text := given["curve"]) == "true":
        return curve_table(fitted, settings.problem, None, None)
    try:
        first, last, count = text.split(":")
        check_size(int(count))
        places = np.linspace(float(first), float(last), int(count))
    except ValueError:
        raise InputError(f"curve must be true or FIRST:LAST:COUNT, but is {text!r}.") from None
    return curve_table(fitted, settings.problem, None, places)


def _write(columns: dict[str, Any], output: Path | None) -> None:
    from ana_cli.runs.atomic import write_atomically
    from ana_cli.runs.csv_text import table_bytes, write_table

    if output is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        write_table(sys.stdout, columns)
    else:
        write_atomically(output, table_bytes(columns))
        rows = len(next(iter(columns.values())))
        print(exits.printable(f"Wrote {rows:,} rows to {exits.short(output)}"), file=sys.stderr)


if __name__ == "__main__":
    main()
