import importlib
import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from benchmarks import __main__ as bench
from benchmarks import keeping, page, processes
from benchmarks.cases import CASES, option, side_by_side
from benchmarks.fits import measure
from benchmarks.paper import __main__ as paper
from benchmarks.paper import experiments
from benchmarks.runner import Runner
from benchmarks.tables import Table

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _keep_the_environment():
    with mock.patch.dict("os.environ"):
        yield


def test_bench_prints_tables_and_keeps_every_fit(tmp_path, monkeypatch):
    monkeypatch.delenv("ANA_REAL_DATA", raising=False)
    command = [sys.executable, "-m", "benchmarks", "cir", "option", "real", "--quick", "--output"]
    printed = subprocess.check_output([*command, tmp_path], cwd=ROOT, text=True)
    assert "- Hardware: " in printed and "Skipped: set ANA_REAL_DATA" in printed
    assert "of 4 targets met" in printed

    (fit,) = json.loads((tmp_path / "option.json").read_text())["values"]
    error = abs(fit["parameters"]["sigma"]["estimate"] - 0.2)
    row = (tmp_path / "option.md").read_text().splitlines()[-1]
    assert row in printed and row.startswith(f"| 1 | {error:#.3g} |")
    assert row.endswith("| met |" if error <= 0.0045 else "| MISSED |")


def test_the_page_takes_kept_tables_and_marks_a_miss(tmp_path):
    table = Table("Title", "Note.", ["Case", "Figure"])
    for name, figure in (("near", 0.5), ("far", 2.0)):
        table.add(name, figure, target="1", met=figure < 1)
    for name, more in (("full", {}), ("quick", {"Quick run": ""})):
        run = {"Command": "`python -m benchmarks full --later 100`", "Versions": "ANA 1 (abc)"}
        kept = {"run": run | more, "tables": [vars(table)]}
        (tmp_path / f"{name}.json").write_text(json.dumps(kept))
    other = "<!-- quick -->\nold\n<!-- end -->\n"
    (file := tmp_path / "page.md").write_text(f"<!-- full -->\nold\n<!-- end -->\n{other}")
    assert page.publish(tmp_path, file) == ["full"]
    assert file.read_text() == (
        "<!-- full -->\n### Title\n\nNote. Target: 1.\n\n| Case | Figure |\n|---|---|\n"
        "| near | 0.500 |\n| **far** | 2.00 |\n\nCase `full --later 100`, at commit abc.\n"
        f"<!-- end -->\n{other}"
    )


def test_the_gauntlet_reports_every_seed(tmp_path):
    assert bench.main(["gauntlet", "--quick", "--output", str(tmp_path)]) == 0
    fits = json.loads((tmp_path / "gauntlet.json").read_text())["values"]
    assert {(fit["seed"], fit["status"]) for fit in fits} == {(8001, "converged")}
    assert all(0 < fit["fit_seconds"] < fit["seconds"] for fit in fits)
    page = (tmp_path / "gauntlet.md").read_text()
    assert len(re.findall(r" \| 0\.0[01] \| 0\.00 \| ", page)) == len(fits)


def test_the_cases_of_trajectories_and_groups_meet_their_accuracy(tmp_path):
    cases = ["trajectories", "path_coverage", "groups", "scaling"]
    assert bench.main([*cases, "--quick", "--jobs=1", "--output", str(tmp_path)]) == 0
    (path,), (outbreak,), (_, kinds), sizes = (
        json.loads((tmp_path / f"{name}.json").read_text())["values"] for name in cases
    )
    assert max(map(abs, path["distances"])) < 1
    assert outbreak["status"] == "converged" and len(outbreak["covers"]) == 2
    assert kinds["modes"] and kinds["w1"] < 2 * kinds["exact_w1"]
    assert [size["status"] for size in sizes] == ["converged"]


def test_a_broken_case_is_named_and_loses_no_other(tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("ANA_REAL_DATA", raising=False)
    monkeypatch.setattr(option, "run", lambda runner: 1 / 0)
    assert bench.main(["option", "real", "--jobs=1", "--output", str(tmp_path)]) == 1
    assert "not measured: option" in capsys.readouterr().out
    assert (tmp_path / "real.md").exists()


def test_a_case_whose_process_dies_is_named_and_raises_nothing(capsys):
    class Fatal:
        def __reduce__(self):
            return os._exit, (1,)

    assert keeping.attempt_apart(Fatal(), {}, ["option"]) == {}
    assert "The process of option died" in capsys.readouterr().err


def test_cases_that_share_fits_are_one_job_and_those_that_need_every_core_are_none():
    names = ["cir", "coverage", "workers", "laws", "option"]
    assert side_by_side(names) == [["coverage", "option"], ["cir"], ["laws"]]


def test_paper_draws_its_figures(tmp_path):
    command = [sys.executable, "-m", "benchmarks.paper", "option", "divergence", "--iterations=5"]
    folder = tmp_path / "figures (new)"
    done = subprocess.run([*command, "--output", folder], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    figures = [Path(line.strip()) for line in done.stdout.splitlines() if line.endswith(".png")]
    assert [path.stem for path in figures] == ["fit", "losses", "parameters", "divergence"]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in figures)
    page = (folder / "index.html").read_text()
    assert page.count("<img ") == 4 and "<li>option: 5 iterations" in page and "to 0.2." in page


@pytest.mark.parametrize("command", [bench, paper])
def test_cases_are_listed_and_others_refused(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        command.main(["--list"])
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == [*command.CASES]
    with pytest.raises(SystemExit, match="2"):
        command.main(["cri"])
    assert "no case 'cri'" in capsys.readouterr().err


def test_every_listed_case_exists():
    assert all(callable(importlib.import_module(f"benchmarks.cases.{c}").run) for c in CASES)
    assert [name for name in CASES if f"<!-- {name} -->" not in page.PAGE.read_text()] == []
    assert all(callable(getattr(experiments, name)) for name in paper.CASES)


def test_a_fit_that_serves_two_cases_runs_once():
    calls = []

    def judge(overrides):
        calls.append(overrides)
        return measure(overrides)

    runner, overrides = Runner(), "problem=option solved.max_iterations=1 checks=false"
    first, second = (runner.over_seeds(overrides, count, judge) for count in (1, 2))
    assert len(calls) == 2 and second[0] is first[0]
    assert second[0].estimate("sigma") != second[1].estimate("sigma")


def test_a_missing_figure_misses_its_target():
    table = Table("Title", "Note.", ["a", "b"])
    table.add("x|y", math.nan, target="at most 1", met=math.nan <= 1)
    assert str(table).splitlines()[-1] == r"| x\|y | none | at most 1 | MISSED |"


def test_peak_memory_is_that_of_the_command_alone():
    idle = processes.run([sys.executable, "-c", "pass"]).peak_bytes
    busy = processes.run([sys.executable, "-c", "b'x' * 100_000_000"]).peak_bytes
    assert idle < 50e6 and busy - idle == pytest.approx(100e6, rel=0.1)
    with pytest.raises(RuntimeError, match="did not exit with 0"):
        processes.run([sys.executable, "-c", "raise SystemExit(3)"])


def test_the_cases_of_black_boxes_run_and_draw_their_plot(tmp_path):
    cases = ["own_randomness", "budgets"]
    assert bench.main([*cases, "--quick", "--jobs=1", "--output", str(tmp_path)]) == 0
    (fit,) = json.loads((tmp_path / "own_randomness.json").read_text())["values"]
    assert max(map(abs, fit["distances"])) < 1.5
    assert (tmp_path / "budgets.png").read_bytes().startswith(b"\x89PNG")
