"""No run that was paid for is lost, and none is taken for another simulator's."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest

import ana_cli
from ana_cli.blackbox.identity import function_digest


def gaussian(theta, rng):
    return theta["a"] + theta["b"] * rng.normal()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_resumed_fit_repeats_only_the_run_in_flight(project, number):
    assert project.train(*project.arguments("calm")) == 0
    usual = project.calls
    project.ambush(700, number)
    stopped = project.start(*project.arguments("run"))
    stopped.communicate()
    assert stopped.returncode == (-9 if number == signal.SIGKILL else 130)
    assert ana_cli.load("run").status == "interrupted"
    assert project.train("resume=run") == 0
    assert project.answer("run") == project.answer("calm")
    assert project.calls == 2 * usual + (number == signal.SIGKILL)


def test_damaged_lines_cost_only_their_runs(project, capsys):
    project.train(*project.arguments("run"))
    answer, calls, store = project.answer("run"), project.calls, Path("run/simulations.jsonl")
    lines = store.read_bytes().split(b"\n")[:900]
    lines[300], lines[400], lines[-1] = (
        b"\xff\0",
        lines[400].replace(b"output", b"o"),
        lines[-1][:20],
    )
    store.write_bytes(b"\n".join(lines))
    Path("run/result.json").unlink()
    assert project.train("resume=run") == 0
    assert "2 damaged stored run(s)" in capsys.readouterr().out
    assert project.answer("run") == answer and project.calls - calls <= calls - 890


def test_a_changed_simulator_is_refused_before_it_is_imported(project, capsys):
    project.train(*project.arguments("run"))
    Path("run/result.json").unlink()
    Path("parts.py").write_text("raise SystemExit('imported')")
    assert project.train("resume=run") == 2
    assert "has changed" in capsys.readouterr().err
    Path("parts.py").write_text("def centre(theta):\n    return theta['a'] + 1\n")
    assert project.train(*project.arguments("new", "reuse=run")) == 2
    assert "has changed" in capsys.readouterr().err and not Path("new").exists()


def test_a_simulator_that_never_worked_may_be_mended_and_resumed(project, capsys):
    Path("parts.py").write_text("def centre(theta):\n    return 1 / 0\n")
    assert project.train(*project.arguments("run")) == 2
    assert "parts.py, line 2" in capsys.readouterr().err and project.calls < 30
    Path("parts.py").write_text("def centre(theta):\n    return theta['a']\n")
    assert project.train("resume=run") == 0


def test_the_store_is_plain_versioned_data_and_the_report_is_drawn(project, capsys):
    assert project.train(*project.arguments("run", "plots=true", "budget=null")) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "A run takes about" in said and "budget=N sets a limit" in said and "1 run done" in said
    header, *lines = map(json.loads, Path("run/simulations.jsonl").read_text().splitlines())
    runs = [line for line in lines if "output" in line]
    assert header["format_version"] == 3 and len(runs) == project.calls
    assert runs[9]["output"] == gaussian(runs[9]["theta"], np.random.default_rng(runs[9]["seed"]))
    assert f"{len(runs):,} runs" in Path("run/report.html").read_text()


def test_from_python_a_store_outlives_an_error_and_becomes_a_run(normal_fit, tmp_path):
    calls = []

    def simulate(theta, rng):
        calls.append(1)
        if len(calls) == 500:
            raise KeyboardInterrupt
        return gaussian(theta, rng)

    with pytest.raises(KeyboardInterrupt):
        normal_fit(simulate, store=tmp_path)
    result = normal_fit(simulate, store=tmp_path)
    assert result.parameters == normal_fit(gaussian).parameters
    assert len(calls) == result.runs.count + 1
    result.save(tmp_path)
    assert ana_cli.load(tmp_path).runs == result.runs
    with pytest.raises(ana_cli.InputError, match="other data"):
        normal_fit(simulate, seed_of_data=1, store=tmp_path)


def test_reused_runs_fit_like_data_for_nothing_and_more_runs_add_to_them(normal_fit, tmp_path):
    normal_fit(gaussian, budget=4000).save(tmp_path)
    data = np.random.default_rng(1).normal(0.5, 1.5, 40)
    for budget in (0, 3000):
        result = normal_fit(gaussian, seed_of_data=1, reuse=tmp_path, budget=budget)
        assert result.status == "converged" and 0.9 * budget <= result.runs.count <= budget
        assert [one.estimate for one in result.parameters.values()] == pytest.approx(
            [data.mean(), data.std()], abs=0.15
        )
        assert (result.fit is None) == (budget == 0)


def test_reused_runs_of_other_data_are_only_a_start(normal_fit, fit, tmp_path):
    normal_fit(gaussian).save(tmp_path)
    data, unknowns = (
        np.random.default_rng(0).normal(6, 1, 40),
        {"scalars": ["a", "b"], "bounds": {"b": (0, None)}},
    )
    assert fit(gaussian, data, reuse=tmp_path, budget=0, **unknowns).status == "max_iterations"
    result = fit(gaussian, data, reuse=tmp_path, budget=4000, **unknowns)
    assert result.parameters["a"].estimate == pytest.approx(data.mean(), abs=0.15)


def test_reuse_notices_a_change_that_no_digest_can_see(normal_fit, tmp_path):
    mesh = [0.0]

    def simulate(theta, rng):
        return gaussian(theta, rng) + mesh[0]

    normal_fit(simulate, store=tmp_path)
    mesh[0] = 0.01
    with pytest.raises(ana_cli.InputError, match="made again, gave another output"):
        normal_fit(simulate, reuse=tmp_path)


def test_reuse_refuses_other_known_values(normal_fit, tmp_path):
    normal_fit(gaussian, values={"c": 1}, store=tmp_path)
    with pytest.raises(ana_cli.InputError, match="other values of c"):
        normal_fit(gaussian, values={"c": 2}, reuse=tmp_path)


def test_a_digest_follows_code_and_constants_but_no_counter():
    def make(factor, helper):
        count = 0

        def simulate(theta, rng):
            nonlocal count
            count += 1
            return factor * helper(theta)

        return simulate

    used = make(2, lambda theta: 1)
    used(None, None)
    assert function_digest(used) == function_digest(make(2, lambda theta: 1))
    assert function_digest(used) != function_digest(make(3, lambda theta: 1))
    assert function_digest(used) != function_digest(make(2, lambda theta: 2))
