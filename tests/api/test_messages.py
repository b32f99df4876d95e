import ast
import re
from pathlib import Path

import numpy as np
import pytest

import ana_cli
from ana_cli import engine, result
from ana_cli.api.messages import Wording


@pytest.mark.parametrize(
    ("text", "reworded"),
    [
        ("Start elsewhere with problem.init.", "Start elsewhere with init=."),
        ("(set problem.backend=numpy).", '(set backend="numpy").'),
        ("Check problem.bounds.x.", 'Check bounds["x"].'),
        ("Check problem.bounds.k el.1.", 'Check bounds["k el.1"].'),
        ("with problem.bounds.x=[low,high].", 'with bounds={"x": (low, high)}.'),
        ("Set problem.values.mu=null, or", 'Set values={"mu": None}, or'),
        ("as in problem.scalars=[a,b] or", 'as in scalars=["a", "b"] or'),
        ("problem.bounds names c.", "bounds names c."),
        ("Set data.dt=0.25, or data.header=0.", 'Set dt=0.25, or data_options={"header": 0}.'),
        ('with data.rows="DVID == 1", or', 'with data_options={"rows": "DVID == 1"}, or'),
        ("as in data.column='3 Mo'.", 'as in columns="3 Mo".'),
        ("such as data.end=2008-12-01. Or", 'such as data_options={"end": "2008-12-01"}. Or'),
        ("Use device=cpu, or checks=false.", 'Use device="cpu", or checks=False.'),
        (
            "[low,high], with null for it, as in [0,null].",
            "(low, high), with None for it, as in (0, None).",
        ),
    ],
)
def test_keys_become_arguments(text, reworded):
    wording = Wording()
    wording.names = ["k el.1"]
    assert wording(text) == reworded
    assert wording(reworded) == reworded


@pytest.mark.parametrize(
    "text",
    [
        "/tmp/data.start: it and data.end.csv and my_data.dt are missing.",
        'Column "data.size" holds "null".',
        "ValueError: no\n  model.py, line 3: return data.size * problem.bounds",
    ],
)
def test_the_users_own_text_is_left(text):
    assert Wording()(text) == text


def test_no_message_that_python_can_meet_keeps_a_key_that_has_an_argument():
    key = re.compile(
        r"\b(problem\.(bounds|init|values|backend|noise_dim|context)|data\.(dt|columns?))\b"
    )
    seen = 0
    for file in Path(ana_cli.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Raise):
                for part in ast.walk(node):
                    if isinstance(part, ast.Constant) and key.search(text := str(part.value)):
                        seen += 1
                        assert not key.search(Wording()(text)), file
    assert seen > 10


def test_an_error_of_the_engine_speaks_of_arguments(fit_line):
    with pytest.raises(ana_cli.SimulatorError, match='set backend="numpy"'):
        fit_line(simulate=lambda w, theta: np.zeros(len(w)))


def test_so_do_the_message_and_the_warnings(fit_line, monkeypatch):
    found = result.Result("failed", "set problem.bounds.", warnings=["Check problem.init.b."])
    monkeypatch.setattr(engine, "run_fit", lambda *_: found)
    reworded = fit_line()
    assert (reworded.message, reworded.warnings) == ("set bounds=.", ['Check init["b"].'])
