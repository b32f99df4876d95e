"""Progress, Ctrl-C and the time limit of a fit from Python."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from rich import console

from ana_cli import engine
from ana_cli.terminal import guest, progress, stopping


@pytest.fixture
def ctrl_c(monkeypatch):
    """Press it `times` after that `iteration`, under `handler`."""
    run_fit, before = engine.run_fit, signal.getsignal(signal.SIGINT)

    def plan(times=1, handler=signal.default_int_handler, iteration=2):
        def watched_fit(problem, observations, settings, watcher, checkpoint):
            def watch(row, make_checkpoint):
                assert signal.getsignal(signal.SIGTERM) is others
                for _ in range(times * (row["iteration"] == iteration)):
                    signal.raise_signal(signal.SIGINT)
                return watcher(row, make_checkpoint)

            return run_fit(problem, observations, settings, watch, checkpoint)

        others = signal.getsignal(signal.SIGTERM)
        signal.signal(signal.SIGINT, handler)
        monkeypatch.setattr(engine, "run_fit", watched_fit)

    yield plan
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_returns_the_fit_so_far(fit_line, fitted, ctrl_c, capfd):
    ctrl_c(iteration=1)
    result = fit_line()
    assert (result.status, result.iterations) == ("interrupted", 1)
    assert result.parameters["a"].estimate == fitted.metrics["a"][0]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert "Interrupted: " in capfd.readouterr().err


def test_a_second_ctrl_c_is_raised(fit_line, ctrl_c, monkeypatch):
    monkeypatch.setattr(stopping, "_ECHO_SECONDS", -1)
    ctrl_c(times=2)
    with pytest.raises(KeyboardInterrupt):
        fit_line()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_programs_own_handler_is_kept_and_the_result_too(fit_line, fitted, ctrl_c, tmp_path):
    handler = Mock(side_effect=KeyboardInterrupt)
    ctrl_c(handler=handler)
    result = fit_line()
    assert (result.status, handler.call_count) == ("interrupted", 1)
    assert result.parameters["a"].estimate == fitted.metrics["a"][0]
    result.save(tmp_path)


def test_a_time_limit(fit_line, fitted):
    result = fit_line(time_limit=1e-9)
    assert (result.status, result.iterations) == ("interrupted", 1)
    assert "time limit" in result.message
    assert fit_line(time_limit=1e6).parameters == fitted.parameters


def test_a_fit_in_a_thread(fit_line, fitted):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(fit_line).result().parameters == fitted.parameters


@pytest.mark.parametrize(
    ("quiet_seconds", "switch", "heard"), [(0, True, True), (0, False, False), (1e6, True, False)]
)
def test_a_log_hears_only_of_a_long_fit(fit_line, monkeypatch, capfd, quiet_seconds, switch, heard):
    monkeypatch.setattr(guest, "_QUIET_SECONDS", quiet_seconds)
    fit_line(progress=switch, checks=False)
    out, err = capfd.readouterr()
    assert (out, bool(err), "Iteration 1 of" in err) == ("", heard, heard)


def test_a_terminal_gets_a_live_display_and_prints_stay_on_stdout(fit_line, monkeypatch, capfd):
    def loud(w, theta):
        print("hello")
        return theta["a"] + theta["b"] * w[:, 0]

    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    fit_line(simulate=loud, checks=False)
    out, err = capfd.readouterr()
    assert set(out.split()) == {"hello"}
    assert err.index("\x1b[?25l") < err.rindex("Iteration") < err.index("\x1b[?25h")


def test_a_notebook_gets_one_output_that_ends_empty(fit_line, monkeypatch, capfd):
    output = Mock()
    monkeypatch.setattr(console, "_is_jupyter", lambda: True)
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(DisplayHandle=lambda: output)
    )
    fit_line(checks=False)
    shown = [call.args[0]["text/plain"] for call in output.update.call_args_list]
    assert output.display.call_count == 1
    assert shown[0].startswith("Iteration 1 of") and shown[-1] == ""
    assert capfd.readouterr() == ("", "")


def test_two_hundred_scalars_make_a_short_line(capfd):
    row = {"iteration": 3, "seconds": 1.0, "generator_loss": 0.5}
    display = progress.Display()
    with display.fitting(200):
        display.update(row | {f"k[{index}]": 1 / 3 for index in range(200)})
    (line,) = capfd.readouterr().out.splitlines()
    assert "generator_loss 0.5, k[0] 0.33333" in line and line.endswith("and 194 more")
