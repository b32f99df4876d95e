from dataclasses import replace

import numpy as np
import pytest

from ana_cli.plots.comparison import comparison_sheets
from ana_cli.plots.distributions import distribution_sheets
from ana_cli.plots.files import run_sheets
from ana_cli.plots.fit import fit_sheets
from ana_cli.plots.sheet import plot_style
from ana_cli.result import Diagnostics, Estimate
from ana_cli.runs.replicates import pool_replicates
from ana_cli.runs.sweeps import load_sweep
from tests.runs.made_results import law_result, series_result, table_result, variant, write_sweep

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def style():
    with plot_style():
        yield


def all_sheets(result):
    return {sheet.name: sheet for part in run_sheets(result).values() for sheet in part}


def labelled(axes, label):
    return [artist for artist in axes.get_children() if artist.get_label() == label]


def assert_text_fits(sheet):
    """The report cuts a sheet into its cells, so no text may leave its own."""
    sheet.encode("png")
    width = sheet.figure.bbox.width / sheet.columns
    for axes in sheet.figure.axes:
        box, left = axes.get_tightbbox(), axes.bbox.x0 // width * width
        assert left <= box.x0 and box.x1 <= left + width, (sheet.name, axes.get_xlabel())
        label = axes.yaxis.label.get_window_extent()
        low, high = axes.get_ylim()
        for tick in axes.get_yticklabels():
            if low <= tick.get_position()[1] <= high:
                assert tick.get_window_extent().x0 >= label.x1, (sheet.name, tick)


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (series_result, "fit series divergence parameters losses"),
        (
            law_result,
            "distributions joint fit divergence parameters losses checkpoints joint_checkpoints",
        ),
    ],
)
def test_each_kind_of_run_gets_its_plots_with_labelled_axes(make, names):
    sheets = all_sheets(make())
    assert list(sheets) == names.split()
    for sheet in sheets.values():
        assert all(axes.get_xlabel() and axes.get_ylabel() for axes in sheet.figure.axes)
        assert_text_fits(sheet)


@pytest.mark.parametrize("scale", [1e-6, 1e-4, 1e-3, 1e4, 1e6])
def test_labels_fit_on_any_scale(scale):
    result = table_result(name="W" * 80, column="M" * 80)
    result.metrics["W" * 80] *= -scale
    result = replace(result, truth={}, parameters={}, _diagnostics=Diagnostics())
    result._observations.outcomes[:] *= scale
    sheets = all_sheets(result)
    assert_text_fits(sheets["parameters"])
    assert_text_fits(sheets["fit"])


def test_a_trace_shows_the_metrics_and_the_truth():
    result = table_result()
    (axes,) = all_sheets(result)["parameters"].figure.axes
    np.testing.assert_array_equal(labelled(axes, "Fit")[0].get_ydata(), result.metrics["a"])
    assert labelled(axes, "Truth")[0].get_ydata()[0] == 2.02


def test_the_unresponsive_part_of_a_heavy_tail_is_shaded():
    axes = next(distribution_sheets(law_result())).figure.axes[0]
    low, high = axes.get_xlim()
    assert -3 < low < -0.2 and 1.2 < high < 3
    assert "out of view" in axes.get_xlabel()
    shades = [
        (patch.get_window_extent().transformed(axes.transData.inverted()).intervalx)
        for patch in axes.patches
    ]
    np.testing.assert_allclose(shades, [[low, -0.2], [1.2, high]], atol=0.03)
    assert labelled(axes, "95% band") and labelled(axes, "Truth")


def test_a_plot_says_what_it_has_no_room_for():
    marginals, pairs = distribution_sheets(law_result([f"p{i}" for i in range(13)], draws=1000))
    assert "first 12 of 13 distributions" in marginals.caption
    assert "first 15 of 78 pairs" in pairs.caption


def test_covariates_are_drawn_against_the_outcome():
    result = series_result()
    result._observations = replace(result._observations, dt=None, context_columns=("dose",))
    (axes,) = list(fit_sheets(result))[1].figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("dose", "rate")
    assert labelled(axes, "Observed") and labelled(axes, "Simulated")


@pytest.mark.parametrize(("width", "value"), [(1, np.nan), (3, 1e300), (12, 0.0)])
def test_a_fit_that_ran_away_or_collapsed_can_still_be_drawn(width, value):
    result = table_result(width)
    result.parameters["a"] = Estimate(value, value, (value, value), False)
    result.samples = {"mu": np.full(100, value), "nu": np.full(100, value)}
    result._diagnostics.simulated[:] = result._diagnostics.profiles["a"][:] = value
    for name in ("a", "generator_loss"):
        result.metrics[name][1:] = value
    sheets = all_sheets(result)
    assert {"fit", "parameters", "losses"} <= set(sheets)
    assert all(sheet.encode("png").startswith(b"\x89PNG") for sheet in sheets.values())


def test_a_grid_of_runs_is_overlaid_in_distinct_styles(tmp_path):
    grid = [(loss, o) for loss in ("kl", "vanilla", "wgan") for o in ("adam", "lbfgs", "rmsprop")]
    results = [variant(table_result(), loss=loss, optimizer=o) for loss, o in grid]
    (sheet,) = comparison_sheets(load_sweep(write_sweep(tmp_path, *results)), [])
    *lines, truth = sheet.figure.axes[0].get_lines()
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 9
    assert len({line.get_color() for line in lines}) == 3
    assert (lines[1].get_label(), truth.get_label()) == ("Run 1: kl, lbfgs", "Truth")


def test_problems_share_no_panel(tmp_path):
    results = [variant(table_result(), problem={"name": name}) for name in ("cir", "option", "cir")]
    sheets = comparison_sheets(load_sweep(write_sweep(tmp_path, *results)), [])
    titles = {sheet.name: sheet.figure.axes[0].get_title("left") for sheet in sheets}
    assert titles == {"parameters": "cir", "parameters_2": "option"}


def test_runs_with_different_truths_share_no_truth_line(tmp_path):
    write_sweep(tmp_path, table_result(), replace(table_result(), truth={"a": 3.0}))
    (sheet,) = comparison_sheets(load_sweep(tmp_path), [])
    assert not labelled(sheet.figure.axes[0], "Truth")


def test_replicates_make_a_band_around_the_main_fit(tmp_path):
    results = [variant(law_result(["mu"], seed, 1000), replicate=seed) for seed in range(5)]
    runs = load_sweep(write_sweep(tmp_path, *results))
    sheets = {sheet.name: sheet for sheet in comparison_sheets(runs, pool_replicates(runs))}
    (band,) = labelled(sheets["bootstrap"].figure.axes[1], "95% band")
    x, level = band.get_paths()[0].vertices.T
    middle = x[np.abs(x).argmin()]
    shares = [np.mean(result.samples["mu"] < middle) for result in results[1:]]
    low, high = level[x == middle].min(), level[x == middle].max()
    assert 0.35 < low < min(shares) < max(shares) < high < 0.65


def test_a_runaway_does_not_flatten_the_other_traces(tmp_path):
    results = [table_result() for _ in range(4)]
    results[0].metrics["a"] *= 1e6
    (sheet,) = comparison_sheets(load_sweep(write_sweep(tmp_path, *results)), [])
    axes, sound = sheet.figure.axes[0], results[1].metrics["a"]
    assert 0 < axes.get_ylim()[0] < sound.min() < sound.max() < axes.get_ylim()[1] < 4
    assert axes.get_title("right") == "1 of 4 runs leave the view"
