"""The layouts of loggers, gauges, plate readers, surveillance reports and dosing records."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

from ana_cli.data import read_observations
from ana_cli.errors import InputError
from ana_cli.settings import DataSettings

VALUES = np.random.default_rng(0).uniform(2, 9, 24).round(2)
TIMES = (1, 2, 4, 8)


@pytest.fixture
def panel(tmp_path):
    def panel(lines, column="y", context=None, group=None, path=False, marks=None, **settings):
        file = tmp_path / "observed.csv"
        file.write_text("\n".join(lines) + "\n", encoding="utf-8")
        data = DataSettings(path=str(file), column=column, **settings)
        design = {"context": context, "group": group, "trajectory": path, "marks": marks}
        return read_observations(data, outcome="any", **design)

    return panel


def said(found):
    return " ".join([*found.summary["notes"], *found.summary["guessed"]])


def assert_values(found, values=VALUES):
    np.testing.assert_allclose(found.outcomes[:, 0], values)


def logger(values):
    stamps = pd.date_range("2031-05-01", periods=len(values), freq="10min")
    return [f"{at:%Y %m %d %H %M} {value} 4.0" for at, value in zip(stamps, values, strict=True)]


def dosing(ids=range(1, 7), names="ID,TIME,AMT,DV,EVID", more=lambda row: ""):
    lines, rows = [names], iter(range(len(VALUES)))
    for one in ids:
        lines.append(f"{one},0,100,.,1{more(None)}")
        lines += [f"{one},{time},.,{VALUES[(at := next(rows))]},0{more(at)}" for time in TIMES]
    return lines


@pytest.fixture
def subjects(panel):
    return lambda lines, column="DV", **more: panel(lines, column, ["TIME", "AMT"], "ID", **more)


def test_a_logger_that_writes_the_newest_row_first(panel):
    top = ["#YY  MM DD hh mm y DEPTH", "#yr  mo dy hr mn m m"]
    assert_values(panel([*top, *logger(VALUES)[::-1]], path=True))


def test_a_trajectory_without_times_notes_its_order_and_keeps_an_empty_row(panel):
    lines = ["y,z", *(f"{value},1" for value in VALUES)]
    lines[6] = ","
    found = panel(lines, path=True)
    assert_values(found, np.where(np.arange(24) == 5, np.nan, VALUES))
    assert "oldest" in said(found)


def test_a_placeholder_is_named_and_can_be_declared(panel):
    lines = ["#YY MM DD hh mm y DEPTH", *logger(["99.00", *VALUES])]
    assert "data.missing=[99]" in said(panel(lines))
    assert_values(panel(lines, missing=[99]))
    assert "placeholder" not in said(panel(["y", *map(str, [99, *(VALUES * 10)])]))


def test_a_row_of_formats_is_left_out_and_a_word_can_be_missing(panel):
    days = pd.date_range("2031-01-01", periods=25)
    rows = [f"A\t{day:%F}\t{value}" for day, value in zip(days, [*VALUES, "Ice"], strict=True)]
    lines = ["# gauge", "owner\tdatetime\ty", "4s\t20d\t12n", *rows[-1:], *rows[:-1]]
    with pytest.raises(InputError, match=r"Ice.*data\.missing"):
        panel(lines)
    assert_values(panel(lines, missing=["ice"]))


def test_flags_after_numbers(panel):
    months = pd.period_range("2029-01", periods=24, freq="M")
    cells = [f"{value} " for value in VALUES[:-1]] + [f"{VALUES[-1]} p"]
    lines = ["\t".join(["kind,place\\period", *map(str, months)]), "\t".join(["R,AA", *cells])]
    found = panel(lines, "R,AA")
    assert_values(found)
    assert "flag" in said(found)


def test_comments_that_are_no_header(panel):
    top = ["# record", "#     running   mean", "#     time      level"]
    rows = [f" 2031 {n} {2031 + n / 24:.4f} {value}" for n, value in enumerate(VALUES)]
    assert_values(panel([*top, *rows], "column4"))


def test_the_first_table_of_a_plate_in_elapsed_time(panel):
    def table(values):
        return [";Time;y;z", *(f";{n // 4}:{n % 4 * 15:02}:00;{v};1" for n, v in enumerate(values))]

    settings = [f"Setting {letter};on;;" for letter in "abcdefghijklmnopqrstuvwxyz"]
    top = ["Program;01.02.2031;;", ";;;", *settings, ";;;"]
    found = panel([*top, *table(VALUES), ";;;", *table(VALUES + 1)], path=True)
    assert_values(found)
    assert found.step == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("names", "form"),
    [("week", "{}-W{:02}"), ("week", "{}{:02}"), ("year,week", "{},{}")],
)
def test_weeks_run_through_the_fifty_third(panel, names, form):
    weeks = pd.date_range("2020-10-05", periods=24, freq="7D").isocalendar()
    cells = map(form.format, weeks["year"], weeks["week"])
    rows = [f"{cell},{value}" for cell, value in zip(cells, VALUES, strict=True)]
    found = panel([f"{names},y", *rows[::-1]], path=True)
    assert_values(found)
    assert found.step == pytest.approx(1 / 52) and 53 in weeks["week"].to_numpy()


@pytest.mark.parametrize("name", ["DVID", "YTYPE", "CMT", "observableId"])
def test_two_outcomes_are_never_pooled(subjects, name):
    lines = dosing(names=f"ID,TIME,AMT,DV,EVID,{name}", more=lambda row: f",{(row or 0) % 2 + 1}")
    with pytest.raises(InputError, match=f'data.rows="{name} == 1"'):
        subjects(lines)
    found = subjects(lines, rows=f"{name} == 2")
    assert_values(found, VALUES[1::2])
    assert (found.context[:, 1] == 100).all()


@pytest.mark.parametrize("name", ["CENS", "BLQ"])
def test_a_column_of_censoring_flags_is_used_unless_declined(subjects, name):
    lines = dosing(names=f"ID,TIME,AMT,DV,EVID,{name}", more=lambda row: f",{int(row == 3)}")
    assert np.flatnonzero(subjects(lines).censored).tolist() == [3]
    assert subjects(lines, marks={"censored": "none"}).censored is None


def test_cells_that_give_a_limit(panel):
    found = panel(["y", "<0.4", *map(str, VALUES), "> 10"])
    assert_values(found, [0.4, *VALUES, 10])
    assert found.censored.tolist() == [1, *[0] * 24, -1]


def test_doses_that_come_first_are_sorted_by_time(subjects):
    lines = dosing()
    lines[1:] = sorted(lines[1:], key=lambda line: line.endswith(",0") + (",1,." in line))
    expected, found = subjects(dosing(), path=True), subjects(lines, path=True)
    np.testing.assert_array_equal(found.outcomes, expected.outcomes)
    np.testing.assert_array_equal(found.context, expected.context)


def test_an_outcome_of_any_name_beside_doses(subjects):
    lines = ["ID,TIME,AMT,CONC", *(line[:-2] for line in dosing()[1:])]
    found = subjects(lines, "CONC")
    assert_values(found)
    assert (found.context[:, 1] == 100).all()


def test_nonmems_conventions(subjects):
    assert len(subjects(dosing([1, 2, 3, 1, 2, 3])).group_labels) == 6
    lines = dosing()
    assert_values(subjects([*lines[:3], "C1,3,.,77,0", "@1,3,.,77,0", *lines[3:]]))
    with pytest.raises(InputError, match="new occasion"):
        subjects([*lines[:4], "1,0,100,.,4", *lines[4:]])
    lasting = dosing(names="ID,TIME,AMT,DV,EVID,DUR", more=lambda row: f",{int(row is None)}")
    assert "DUR" in said(subjects(lasting))


def test_a_subject_that_starts_late_keeps_its_steps(panel):
    rows = [f"{n // 6},{n % 6},{value}" for n, value in enumerate(VALUES) if n not in (6, 7)]
    found = panel(["id,time,y", *rows], group="id", path=True)
    assert_values(found, np.where(np.isin(np.arange(24), (6, 7)), np.nan, VALUES))


@pytest.mark.parametrize(
    "labels", [("Ann", "Bo", "Cy", "Max"), ("#1", "#2", "3", "4"), ("SD", "ND", "NY", "NA")]
)
def test_every_label_is_a_group(panel, labels):
    rows = [f"{labels[n // 6]},{value}" for n, value in enumerate(VALUES)]
    found = panel(["who,y", *rows], group="who")
    assert_values(found)
    assert found.group_labels == labels


def test_labels_that_look_alike(panel):
    labels = ["Zoë", unicodedata.normalize("NFD", "Zoë"), "Anna", "ANNA"]
    found = panel(["who,y", *(f"{labels[n // 6]},{v}" for n, v in enumerate(VALUES))], group="who")
    assert found.group_labels == ("Zoë", "Anna", "ANNA") and '"Anna", "ANNA"' in said(found)


def test_a_covariate_of_text_is_coded(panel):
    sites = ["south", "east", "north"] * 8
    found = panel(["site,y", *map("{},{}".format, sites, VALUES)], context=["site"])
    assert found.context_columns == ("site=north", "site=south") and '"east"' in said(found)
    assert found.context[:3].tolist() == [[0, 1], [0, 0], [1, 0]]


@pytest.mark.parametrize(
    ("rows", "kept"),
    [
        ("n < 12", np.arange(12)),
        ("n >= 2 and site != 'a and b'", np.arange(3, 24, 2)),
        ("site == C", np.arange(1, 24, 2)),
    ],
)
def test_rows_are_chosen_by_comparisons(panel, rows, kept):
    lines = [f"{n},{'c' if n % 2 else 'a and b'},{value}" for n, value in enumerate(VALUES)]
    assert_values(panel(["n,site,y", *lines], rows=rows), VALUES[kept])


@pytest.mark.parametrize("rows", ["__import__('os')", "y > 1 or y < 0", "y = 3", "y > 1e9", "z<1"])
def test_a_choice_of_rows_that_is_no_comparison_is_refused(panel, rows):
    with pytest.raises(InputError, match=r"data\.rows"):
        panel(["y", *map(str, VALUES)], rows=rows)


@pytest.mark.parametrize("writer", ["write_dta", "write_sav", "write_xport"])
def test_stata_spss_and_sas(read, tmp_path, writer):
    import pyreadstat

    frame = pd.DataFrame({"y": [*VALUES, np.nan], "site": ["a", "b"] * 12 + ["a"]})
    getattr(pyreadstat, writer)(frame, str(tmp_path / "saved"))
    found = read(tmp_path / "saved", "any", ["site"], column="y")
    assert_values(found)
    assert found.context[:2, 0].tolist() == [0, 1]
