"""The manual's commands run as written, and its links lead somewhere."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import ana_cli
from ana_cli.commands import train

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]


def follow(page, folder):
    """Save each block that opens with a file's name, and run each `sh` block."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.S | re.M):
        if named := re.match(r"# (\w+\.(?:py|yaml))\n", block):
            (folder / named[1]).write_text(block)
        elif language == "sh":
            done = subprocess.run(
                ["bash", "-ec", block],
                cwd=folder,
                env=os.environ | {"PATH": path},
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, block + done.stdout + done.stderr
    return [json.loads(file.read_text()) for file in sorted(folder.rglob("result.json"))]


def test_the_guide_works_from_an_empty_directory(tmp_path):
    law, from_python, from_command = follow(ROOT / "docs/your-own-model.md", tmp_path)
    assert from_python["parameters"] == from_command["parameters"]
    for name, truth in (("median", 800), ("scatter", 0.1)):
        found = from_command["parameters"][name]
        assert abs(found["estimate"] - truth) < 3 * found["stderr"]
    assert law["distributions"]["median"]["std"] == pytest.approx(800 * 0.0075**0.5, rel=0.15)
    assert (tmp_path / "from_python/report.html").exists()


def test_the_readmes_example_prints_what_it_shows(tmp_path):
    built_in, own = follow(ROOT / "README.md", tmp_path)
    assert built_in["status"] == own["status"] == "converged"
    shown = re.findall(r"^(\w+) +(0\.\d+) +(0\.\d+) ", (ROOT / "README.md").read_text(), re.M)
    assert len(shown) == 3
    for name, estimate, stderr in shown:
        found = own["parameters"][name]
        assert found["estimate"] == pytest.approx(float(estimate), abs=float(stderr) / 10)
        assert found["stderr"] == pytest.approx(float(stderr), rel=0.1)
    assert len(pd.read_csv(tmp_path / "ahead.csv")) == 12
    assert (tmp_path / "reverting/report.html").exists()


@pytest.mark.parametrize(("target", "runs"), [("run", "ana-train"), ("test", "pytest")])
def test_the_readmes_make_targets_exist(target, runs):
    assert f"make {target}" in (ROOT / "README.md").read_text()
    assert runs in subprocess.check_output(["make", "--dry-run", target], cwd=ROOT, text=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for address in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        name, _, anchor = address.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), address
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            slugs = [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, address


def test_the_python_page_works_from_an_empty_directory(tmp_path):
    (saved,) = follow(ROOT / "docs/python.md", tmp_path)
    assert saved["status"] == "converged"
    assert (tmp_path / "fit.png").exists()


def test_the_page_on_trajectories_and_groups_works_from_an_empty_directory(tmp_path):
    groups, path = follow(ROOT / "docs/trajectories-and-groups.md", tmp_path)
    low, high = groups["distributions"]["rate"]["mean_estimate"]["ci95"]
    assert low < 7 < high
    assert len(pd.read_csv(tmp_path / "growth/groups.csv")) == 30
    for name, truth in (("memory", 0.8), ("noise", 0.7)):
        found = path["parameters"][name]
        assert abs(found["estimate"] - truth) < 3 * found["stderr"]


def test_the_page_on_costly_simulators_works_from_an_empty_directory(tmp_path):
    monday, queue, tuesday = follow(ROOT / "docs/costly-simulators.md", tmp_path)
    truths = ((monday, "rate", 0.2), (queue, "service", 0.7), (tuesday, "rate", 0.22))
    for result, name, truth in truths:
        found = result["parameters"][name]
        assert result["status"] == "converged"
        assert abs(found["estimate"] - truth) < 3 * found["stderr"]
    assert tuesday["runs"]["count"] == 0


def test_the_page_on_comparison_works_from_an_empty_directory(tmp_path):
    log_normal, weibull = follow(ROOT / "docs/likelihood.md", tmp_path)
    assert weibull["aic"] < log_normal["aic"] - 10


@pytest.mark.parametrize(
    ("page", "name", "value"), [("differential-equations", "loss", 0.15), ("priors", "scale", 1000)]
)
def test_the_pages_on_solvers_and_priors_work_from_an_empty_directory(tmp_path, page, name, value):
    (result,) = follow(ROOT / f"docs/{page}.md", tmp_path)
    low, high = result["parameters"][name]["ci95"]
    assert low < value < high


def commands_on_built_in_problems():
    """Of the plain blocks. Each sweep is cut to its first job."""
    for page in PAGES:
        for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.S | re.M):
            for line in [] if language else block.replace("\\\n", "").splitlines():
                words = shlex.split(line, comments=True)
                is_built_in = re.search(r" (problem|experiment)=", line) and "data.path" not in line
                if words[:1] == ["ana-train"] and is_built_in:
                    first = (re.sub(r"=range\(\d+\)|(=\w+),.*", r"\1", word) for word in words[1:])
                    yield [word for word in first if "=" in word and "launcher" not in word]


@pytest.mark.parametrize("settings", list(commands_on_built_in_problems()), ids=" ".join)
def test_the_commands_on_built_in_problems_begin(settings, tmp_path):
    brief = ["solved.max_iterations=1", "alternating.max_iterations=1", "data.size=100"]
    brief += ["checks=false", "plots=false"]
    train.main([*settings, *brief, f"hydra.run.dir={tmp_path}"])
    assert ana_cli.load(tmp_path).iterations == 1
