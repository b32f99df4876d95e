"""Files and built-in problems from Python."""

import datetime

import numpy as np
import pandas as pd
import pytest

import ana_cli
from ana_cli.commands import simulate, train


@pytest.fixture
def rates(tmp_path):
    """Monthly rates in percent, as a download has them."""
    path = tmp_path / "rates.csv"
    dates = pd.date_range("1990-01-01", periods=200, freq="MS", name="DATE")
    percent = 6 + np.sin(np.arange(200) / 9) + np.random.default_rng(0).normal(0, 0.2, 200)
    pd.DataFrame({"3 Mo": percent, "1 Yr": percent + 1}, dates).round(2).to_csv(path)
    return path


def command(main, *arguments):
    main([*map(str, arguments)])


@pytest.mark.filterwarnings("ignore:The fit converged, but")
def test_a_built_in_problem_on_a_file_is_the_commands_fit(rates, tmp_path, capsys):
    result = ana_cli.fit(
        "cir",
        rates,
        columns="3 Mo",
        options={"scheme": "euler"},
        data_options={"start": datetime.datetime(1991, 1, 1), "end": 2005},
    )
    out, err = capsys.readouterr()
    assert out == ""
    assert "180 used" in err and "percent" in err
    keys = [f"data.path={rates}", "data.column=3 Mo", "data.start=1991-01-01", "data.end=2005"]
    keys += ["problem.options.scheme=euler", "plots=false", f"hydra.run.dir={tmp_path}/run"]
    command(train.main, *keys)
    other = ana_cli.load(tmp_path / "run")
    assert (result.parameters, result.reference) == (other.parameters, other.reference)

    result.save(tmp_path / "saved")
    command(simulate.main, tmp_path / "saved", "-o", tmp_path / "new.csv")
    written = pd.read_csv(tmp_path / "new.csv")
    pd.testing.assert_frame_equal(ana_cli.load(tmp_path / "saved").simulate(), written)


def test_without_data_a_built_in_problem_makes_its_own():
    result = ana_cli.fit("option", values={"sigma": 0.3}, data_options={"size": 50})
    row = result.summary().loc["sigma"]
    assert (row["truth"], result.data["rows_used"]) == (0.3, 50)
    assert abs(row["estimate"] - 0.3) < 4 * row["stderr"]


def test_a_name_put_in_one_list_leaves_the_others_default():
    result = ana_cli.fit(
        "poisson",
        scalars=["mu", "sigma"],
        values={"mu": 0.4},
        options={"nodes": 5},
        data_options={"size": 30},
        max_iterations=1,
        checks=False,
    )
    assert (list(result.parameters), result.distributions) == (["mu", "sigma"], {})


def test_rates_in_an_array_are_not_rescaled_unseen(rates, capsys):
    percent = pd.read_csv(rates)["3 Mo"].to_numpy()
    result = ana_cli.fit("cir", percent, dt=1 / 12, checks=False)
    assert result.parameters["tau"].estimate == pytest.approx(6, abs=0.5)
    assert "look like percent" in capsys.readouterr().err
    assert "look like percent" in str(result)
    assert list(result.simulate()) == ["time", "x"]  # and not "rate (fraction)"


def test_a_function_on_a_file_with_covariates_and_the_readers_notes(tmp_path, normal, capsys):
    table = pd.DataFrame({"dose": normal[0, :200], "y": 3 * normal[0, :200] + normal[1, :200]})
    table.assign(y=table["y"].map("{:.3f}%".format), other=1).to_csv(
        tmp_path / "y.csv", index=False
    )
    result = ana_cli.fit(
        lambda w, theta, context: theta["slope"] * context[:, 0] + w[:, 0],
        str(tmp_path / "y.csv"),
        noise_dim=1,
        scalars="slope",
        columns=["y"],
        context="dose",
    )
    assert result.parameters["slope"].estimate == pytest.approx(3, abs=0.25)
    note = 'data_options={"unit": "percent"} divides'
    assert note in capsys.readouterr().err
    assert note in str(result) and note in result.data["notes"][0]
    assert "5% is read as 5" in result._repr_html_()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"simulate": "CIR"}, "Did you mean cir"),
        ({"simulate": "custom"}, "must be a function or one of"),
        ({"simulate": np.ones(20)}, "comes before the data"),
        ({"columns": None}, 'Choose one with columns=, as in columns="'),
        ({"data": "missing.csv"}, "no such file. Check data="),
        ({"data_options": {"strat": "1991"}}, "Did you mean start"),
        ({"data_options": {"size": 5}}, "no 'size' for a file"),
        ({"data_options": {"dt": 1}}, "Give dt as dt="),
        ({"data_options": {"unit": "bp"}}, 'data_options={"unit": "bp"} is not a choice'),
        ({"options": {"scheme": "heun"}}, r'options\["scheme"\] must be one of'),
        ({"values": {"kappa": 1}}, "both known"),
        ({"values": {"kapa": 1}}, "Did you mean kappa"),
        ({"noise_dim": 3}, "its own noise_dim"),
        ({"context": ["1 Yr"]}, "its own context"),
        ({"dt": [1, 2]}, "dt must be"),
        ({"data": np.arange(20.0), "columns": None, "dt": 1}, "above zero"),
        ({"data": np.arange(1, 41.0).reshape(20, 2), "columns": None, "dt": 1}, "one column"),
        ({"simulate": print, "noise_dim": 1, "context": np.ones(200)}, "names of its columns"),
    ],
)
def test_mistakes_are_named(rates, change, message):
    with pytest.raises(ana_cli.InputError, match=message):
        ana_cli.fit(**{"simulate": "cir", "data": rates, "columns": "3 Mo"} | change)
