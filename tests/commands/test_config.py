import random
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from ana_cli import __version__, validation
from ana_cli.catalogue import choices
from ana_cli.commands.config import compose_settings
from ana_cli.commands.overrides import GROUPS
from ana_cli.commands.schema import Settings, flatten

ROOT = Path(__file__).parents[2]

MISTAKES = {
    "problem=cri": "Did you mean cir?",
    "loss=wgna": "Did you mean wgan?",
    "device=gpu": "cpu, cuda",
    "sed=1": "Did you mean seed?",
    "max_iterations=3": "solved.max_iterations or alternating.max_iterations",
    "seed=abc": "whole number",
    "seed=-1": "seed must be from 0",
    "seed=1,2": "Add -m",
    "seed=${nope}": "nope",
    "plots=maybe": "true or false",
    "data=3": "group of settings",
    "data.path=": "data.path is empty",
    "data.dt=0": "above zero",
    "data.dt=nan": "finite",
    "data.date_order=dym": "dmy",
    "data.decimal=dot": "point",
    "data.separator=colon": "semicolon",
    "data.header=-1": "at least 0",
    "problem.values.kapa=1": "Did you mean kappa?",
    "problem.bounds.kappa=[1,0]": "low below high",
    "problem.bounds.kappa=[0,": "Cannot read",
    "problem.init.kappa=-1": "between its bounds",
    "problem.scalars=kappa,tau": "with brackets",
    "problem.scalars=[]": "Nothing is unknown",
    "problem=cir problem.simulator=model.py:simulate": "problem=custom",
    "bootstrap=2 replicate=1": "only one",
    "observed.csv": "data.path=observed.csv",
    "problem.yaml": "--config problem.yaml",
    "--sweep": "--help",
    "--config nope.yaml": "nope.yaml",
    "resume=": "resume is empty",
    "resume=nowhere": "no folder",
    "resume=.": "not a run",
    "launcher=joblib": "hydra/launcher",
    "hydra/launcher=joblib": "Add -m",
    "-m loss=kl,typo": "loss=typo",
    "-m seed=range(3,1)": "no jobs",
    "-m seed=interval(0,1)": "no list of values",
    "-m hydra/launcher=basic,joblib": "one value",
    "-m +hydra.sweeper.params.seed=1": "arguments",
}


@pytest.mark.parametrize(("arguments", "cause"), MISTAKES.items())
def test_a_mistake_is_named_before_any_work(train, arguments, cause):
    outcome = train(*arguments.split())
    assert outcome.status == 2
    assert cause in outcome.err
    assert len(outcome.err.splitlines()) <= 4
    assert not Path("outputs").exists()


def test_help_version_and_config_errors_leave_torch_alone():
    script = """
import sys
from ana_cli.commands import simulate, train
for main in (train.main, simulate.main):
    for arguments in (["--help"], ["--version"], ["loss=x"], ["data.dt=0"], ["-m", "seed=1,x"]):
        try:
            main(arguments)
        except SystemExit as stop:
            print("status", stop.code)
print("loaded", {"torch", "numpy"} & set(sys.modules))
"""
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert re.findall(r"^status (\d)", out, re.M) == list("0022200222")
    assert f"ana-train {__version__}" in out
    assert "loaded set()" in out


def test_help_shows_every_choice_and_three_examples(train):
    text = train("--help").out
    words = set(re.findall(r"\w+", text))
    assert {name for group in GROUPS for name in choices(group)} <= words
    assert len(re.findall(r"^  ana-train ", text, re.M)) == 3


def test_every_loss_and_optimizer_has_its_config():
    assert choices("loss") == validation.losses()
    assert choices("optimizer") == validation.optimizers()


def test_the_manual_names_every_key():
    manual = "".join(
        (ROOT / "docs" / page).read_text() for page in ("configuration.md", "data-files.md")
    )
    assert [key for key in flatten(Settings().to_config()) if f"`{key}" not in manual] == []


NAMES = ["DTB3 (1).csv", "données.csv", "a,b=c.csv", "it's [1].csv", "${seed}.csv", "1e3", "a\\"]


def test_any_name_arrives_unchanged(here):
    rng = random.Random(0)
    pieces = [*" ,=:'\"\\()[]{}$#%*?é利.x1", "${", "null"]
    made_up = ["x" + "".join(rng.choices(pieces, k=6)) for _ in range(20)]
    for name in NAMES + made_up:
        keys = ("path", "column", "sheet", "date_column", "encoding")
        data = compose_settings([f"data.{key}={name}" for key in keys]).data
        assert data.path == str(here / name)
        assert data.column == data.sheet == data.date_column == data.encoding == name


def test_home_and_hydras_inner_quotes(monkeypatch):
    monkeypatch.setenv("HOME", "/home/me")
    assert compose_settings(["data.path=~/My Data/x.csv"]).data.path == "/home/me/My Data/x.csv"
    assert compose_settings(["data.column='3 Mo'"]).data.column == "3 Mo"
    settings = compose_settings(["data.columns=[3 Mo, 'a,b', 10]", "data.start=1990"])
    assert (settings.data.columns, settings.data.start) == (["3 Mo", "a,b", "10"], "1990")


def test_a_parameter_may_have_any_name():
    overrides = ["problem.scalars=[μ]", "problem.bounds.μ=[0,null]", "problem.values.k 2=1"]
    problem = compose_settings(["problem=custom", *overrides]).problem
    assert (problem.bounds, problem.values) == ({"μ": [0, None]}, {"k 2": 1})


def test_naming_a_distribution_takes_it_from_the_default_scalars():
    problem = compose_settings(["problem=poisson", "problem.distributions=[mu,sigma]"]).problem
    assert (problem.scalars, problem.distributions) == ([], ["mu", "sigma"])


def test_arguments_beat_the_file_and_the_file_beats_a_preset(here):
    Path("mine").mkdir()
    Path("mine/fit.yaml").write_text(
        "experiment: paper_cir\nloss: vanilla\nseed: 1\nalternating: {learning_rate: 1e-2}\n"
        "data: {path: rates.csv, start: 1990-01-01, column: no, header: 0}\n"
    )
    settings = compose_settings(["seed=2"], Path("mine/fit.yaml"))
    fit, data = settings.fit, settings.data
    assert (fit.method, fit.loss, fit.seed) == ("alternating", "vanilla", 2)
    assert fit.alternating.learning_rate == 0.01
    assert data.path == str(here / "mine/rates.csv")
    assert (data.start, data.column, data.header) == ("1990-01-01", "no", 0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("seed: 1\nseed: 2", "repeated"),
        ("seed: [1", "not valid YAML"),
        ("- 1", "mapping"),
        ("data: {pth: x}", "data.path"),
        ("seed: !!python/name:os.getcwd", "not valid YAML"),
    ],
)
def test_a_faulty_file_is_refused(train, text, cause):
    Path("bad.yaml").write_text(text)
    outcome = train("--config", "bad.yaml")
    assert outcome.status == 2
    assert cause in outcome.err


@pytest.mark.parametrize(
    "arguments", ["problem=heat", "experiment=paper_gaussian_2d", "--config problem.yaml"]
)
def test_printed_settings_read_back_as_a_file(train, arguments):
    printed = train(*arguments.split(), "--cfg", "job").out
    Path("again.yaml").write_text(printed)
    assert compose_settings([], Path("again.yaml")).to_config() == yaml.safe_load(printed)
