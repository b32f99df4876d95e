import sys
from dataclasses import replace

import numpy as np
import pytest

from ana_cli.assembly import assemble, simulate_table
from ana_cli.errors import InputError, SimulatorError
from ana_cli.settings import DataSettings, ProblemSettings
from ana_cli.user_code import load_function

LINE = "def simulate(w, theta):\n    return theta['a'] + theta['b'] * w[:, 0]\n"
SETTINGS = ProblemSettings(
    simulator="model.py:simulate", noise_dim=1, scalars=["a", "b"], values={"a": 3, "b": 0.5}
)


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8", newline="")

    yield write
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in str(getattr(module, "__dict__", {}).get("__file__")):
            del sys.modules[name]


@pytest.mark.parametrize(("backend", "kind"), [("torch", "Tensor"), ("numpy", "ndarray")])
def test_synthetic_data_come_from_the_values(write, backend, kind):
    write(
        "model.py",
        LINE.replace("    return", f"    assert type(w).__name__ == '{kind}'\n    return"),
    )
    x = assemble(replace(SETTINGS, backend=backend), DataSettings(size=9000)).observations.outcomes
    assert (x.mean(), x.std()) == pytest.approx((3, 0.5), abs=0.02)
    assert len(np.unique(x)) == 9000


def test_the_file_is_run_once(write, capsys):
    write("model.py", "print('loaded')\n" + LINE)
    assemble(SETTINGS, DataSettings())
    assert capsys.readouterr().out == "loaded\n"


def test_each_file_gets_its_own_neighbours(write):
    for folder in ("one", "My modèles"):
        write(f"{folder}/helpers.py", f"NAME = {folder!r}\n")
        write(f"{folder}/model.py", "import helpers\ndef simulate():\n    return helpers.NAME\n")
        assert load_function(f"{folder}/model.py:simulate")[0]() == folder


def test_a_neighbour_imported_inside_the_function_is_also_its_own(write):
    for folder in ("one", "two"):
        write(f"{folder}/helpers.py", f"NAME = {folder!r}\n")
        write(
            f"{folder}/model.py", "def simulate():\n    import helpers\n    return helpers.NAME\n"
        )
        assert load_function(f"{folder}/model.py:simulate")[0]() == folder


def test_a_file_named_like_a_library_displaces_nothing(write):
    write(
        "random.py",
        "from dataclasses import dataclass\n@dataclass\nclass A:\n    a: 'int'\n" + LINE,
    )
    load_function("random.py:simulate")
    assert hasattr(sys.modules["random"], "shuffle")


@pytest.mark.parametrize("address", ["lab/model.py:simulate", "lab.model:simulate"])
def test_digest_follows_the_source_and_what_it_imports(write, address):
    source = LINE + "def later():\n    from . import helpers\n"
    write("lab/__init__.py", "")
    write("lab/model.py", source)
    write("lab/helpers.py", "RATE = 1\n")
    first = load_function(address)[1]
    write("lab/notes.py", "unrelated = True\n")
    write("lab/model.py", source.replace("\n", "\r\n"))
    assert load_function(address)[1] == first
    write("lab/helpers.py", "RATE = 2\n")
    second = load_function(address)[1]
    write("lab/model.py", source.replace("+", "-"))
    assert len({first, second, load_function(address)[1]}) == 3


@pytest.mark.parametrize(
    ("address", "source", "message"),
    [
        ("model.py", LINE, "must be file.py:name"),
        ("other.py:simulate", LINE, r"other\.py was not found"),
        ("no_such.module:simulate", LINE, r"module no_such\.module was not found"),
        ("model.py:simulat", LINE, "no function named simulat. It defines: simulate"),
        ("model.py:simulate", "x = 1\ny = x / 0\n", r"ZeroDivisionError.*\n.*line 2: y = x / 0"),
        ("model.py:simulate", "def f(:\n", r"SyntaxError.*\n.*line 1: def f\(:"),
        ("model.py:simulate", "import sys\nsys.exit(3)\n", r"SystemExit.*\n.*line 2"),
        ("model:simulate", "import no_such\n", r"No module named 'no_such'\n.*line 1"),
    ],
)
def test_failures_to_load(write, address, source, message):
    write("model.py", source)
    with pytest.raises(SimulatorError, match=message):
        load_function(address)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("theta['c']", r"KeyError: 'c'\n.*line 2: return theta\['c'\]\ntheta holds a, b"),
        ("w[:, 1]", r"w has 1 column"),
        ("w.sum()", r"shape \(\) for a batch of 20"),
        ("w.T", r"shape \(1, 20\)"),
        ("None", "returned NoneType"),
        ("w, w", "returned tuple"),
        ("w * 1j", "complex128 values"),
        ("w.log()", "NaN or infinity at a=3, b=0.5"),
    ],
)
def test_a_broken_simulator_cannot_make_data(write, body, message):
    write("model.py", f"def simulate(w, theta):\n    return {body}\n")
    with pytest.raises(SimulatorError, match=message):
        assemble(SETTINGS, DataSettings(size=20))


@pytest.mark.parametrize(
    ("changes", "dt", "message"),
    [
        ({"values": {"a": 1}}, None, r"truth of b\. Set problem\.values\.b="),
        ({"context": "previous"}, None, r"Set data\.dt"),
        ({"context": "previous"}, 0.1, r"Set problem\.options\.start"),
        ({"context": ["dose"]}, None, "Covariates cannot be made up"),
        ({"simulator": None}, None, r"problem\.simulator"),
        ({"noise_dim": None}, None, r"problem\.noise_dim"),
    ],
)
def test_what_synthetic_data_lack_is_named(write, changes, dt, message):
    write("model.py", LINE)
    with pytest.raises(InputError, match=message):
        assemble(replace(SETTINGS, **changes), DataSettings(dt=dt))


def test_a_series_feeds_each_value_into_the_next_step(write):
    write("model.py", "def simulate(w, t, c):\n    return c * t['b'][:, None] + t['dt'][:, None]\n")
    settings = replace(SETTINGS, context="previous", options={"start": [8, 0]})
    table = simulate_table(settings, DataSettings(size=3, dt=2))
    assert {name: column.tolist() for name, column in table.items()} == {
        "time": [0, 2, 4],
        "x1": [8, 6, 5],
        "x2": [0, 2, 3],
    }


def test_covariates_are_taken_from_the_file(write):
    write("model.py", "def simulate(w, theta, context):\n    return theta['a'] * context[:, 0]\n")
    write("seen.csv", "dose,effect\n" + "".join(f"{i * i / 4},{i % 7}.5\n" for i in range(40)))
    table = simulate_table(replace(SETTINGS, context=["dose"]), DataSettings(path="seen.csv"))
    np.testing.assert_array_equal(table["dose"], np.arange(40) ** 2 / 4)
    np.testing.assert_array_equal(table["effect"], 3 * table["dose"])
