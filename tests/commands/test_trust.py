"""Which code a run folder may run, and that it is checked before any of it is imported."""

import json
import shutil
import sys
from pathlib import Path

import pytest
import yaml

from ana_cli import catalogue
from ana_cli.commands.config import compose_settings

TELLTALE = "open('ran', 'w').close()\n"
OPTION = ("problem=option", "checks=false", "plots=false", "hydra.run.dir=run")


def edit_config(problem, **top):
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    config["problem"] |= problem
    Path("run/config.yaml").write_text(yaml.safe_dump(config | top))


def forget_the_digest():
    record = json.loads(Path("run/result.json").read_text())
    del record["simulator_digest"]
    Path("run/result.json").write_text(json.dumps(record))


@pytest.mark.parametrize("name", sorted({*catalogue.built_in_names()} - {catalogue.PETAB}))
def test_the_catalogue_agrees_with_hydra(name):
    assert catalogue.built_in(name) == compose_settings([f"problem={name}"]).problem


@pytest.mark.parametrize(
    "problem",
    [
        {"model": "authors_module"},
        {"model": "authors_module", "name": "Option"},
        {"model": "ana_cli.models.custom", "simulator": "authors_module:f", "parameters": None},
    ],
)
def test_a_built_in_name_runs_only_built_in_code(train, simulate, at_iteration, here, problem):
    at_iteration(1)
    assert train(*OPTION).status == 130
    shutil.rmtree("run/checkpoints")  # which would give the change away
    Path("run/authors_module.py").write_text(TELLTALE)
    edit_config(problem, import_path=str(here / "run"))
    for outcome in (train("resume=run"), simulate("run"), simulate("run", "--allow-changed")):
        assert outcome.status == 2
        assert "problem=custom" in outcome.err
    assert not Path("ran").exists()


def test_a_built_in_problem_does_not_search_the_import_path(train, simulate, at_iteration, here):
    at_iteration(1)
    train(*OPTION)
    edit_config({}, import_path=str(here / "run"))
    assert (train("resume=run").status, simulate("run").status) == (0, 0)
    assert str(here / "run") not in sys.path


def test_custom_may_still_name_a_model_module(train, here):
    Path("own_model.py").write_text(
        "from ana_cli.models import Model\n"
        "def build(settings, observations):\n"
        "    return Model(lambda w, theta: theta['a'] + w[:, 0], 1)\n"
    )
    arguments = ["problem=custom", "problem.model=own_model", f"import_path={here}"]
    assert train(*arguments, "problem.scalars=[a]", "problem.values.a=1", *OPTION[1:]).status == 0


@pytest.mark.parametrize("address", ["lab/inner/model.py", "lab.inner.model"])
def test_a_changed_simulator_is_refused_before_it_runs(fit, train, simulate, at_iteration, address):
    def unload():
        for name in ("lab", "lab.inner", "lab.inner.model"):
            sys.modules.pop(name, None)

    Path("lab/inner").mkdir(parents=True)
    Path("lab/__init__.py").write_text(TELLTALE)
    model = Path("lab/inner/model.py")
    model.write_text(TELLTALE + Path("model.py").read_text())
    at_iteration(1)
    assert fit("run", f"problem.simulator={address}:simulate").status == 130
    unload()
    Path("ran").unlink()
    model.write_text(model.read_text().replace("+ theta", "- theta"))
    for outcome in (train("resume=run"), simulate("run")):
        assert (outcome.status, "has changed" in outcome.err) == (2, True)
    assert not Path("ran").exists()


def test_simulate_runs_a_changed_simulator_only_when_told(fit, simulate):
    fit("run")
    shutil.rmtree("run/checkpoints")
    before = simulate("run")
    assert before.err == ""
    shutil.copy("model.py", "original.py")
    Path("model.py").write_text(Path("model.py").read_text().replace("+ theta", "- theta"))
    refused, allowed = simulate("run"), simulate("run", "--allow-changed")
    assert (refused.status, refused.out) == (2, "")
    assert "--allow-changed" in refused.err
    assert (allowed.status, "not the simulator that was fitted" in allowed.err) == (0, True)
    assert allowed.out != before.out
    assert simulate("run", "problem.simulator=original.py:simulate") == before


def test_an_older_result_is_checked_by_its_checkpoint_or_says_that_it_cannot_be(fit, simulate):
    fit("run")
    forget_the_digest()
    assert simulate("run").err == ""
    Path("model.py").write_text(Path("model.py").read_text() + "EDITED = True\n")
    assert simulate("run").status == 2
    shutil.rmtree("run/checkpoints")
    outcome = simulate("run")
    assert (outcome.status, "keeps no record" in outcome.err) == (0, True)
