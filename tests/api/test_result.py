"""Looking at a result."""

import pickle
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import ana_cli
from ana_cli import Distribution, Estimate, Result


def test_print_shows_the_data_and_the_closing_table(fitted):
    text = str(fitted)
    assert text.isascii() and "\x1b" not in text
    assert re.search(rf"^a +{fitted.parameters['a'].estimate:.3f} ", text, re.M)
    assert "200 used" in text and "The fit converged" in text
    assert repr(fitted).startswith("Result(status='converged'")


def test_the_summary_tells_unbounded_from_unchecked():
    scalars = {"a": Estimate(1, 0.5, (0, 2), True), "b": Estimate(2, None, (0, None), False)}
    law = Distribution(4, 1, {"0.05": 2, "0.5": 4, "0.95": 6})
    frame = Result("converged", "", scalars | {"c": Estimate(3)}, {"d": law}).summary()
    assert list(frame.index) == ["a", "b", "c", "d"]
    numbers = frame[["estimate", "stderr", "ci95_low", "ci95_high"]].to_numpy()[:3]
    expected = [[1, 0.5, 0, 2], [2, np.inf, 0, np.inf], [3, np.nan, np.nan, np.nan]]
    np.testing.assert_array_equal(numbers, expected)
    assert list(frame[frame["identified"]].index) == ["a"]
    assert frame.loc["d", ["mean", "std", "q0.05", "q0.95"]].tolist() == [4, 1, 2, 6]
    assert Result("failed", "").summary().empty


def test_a_notebook_gets_the_report_as_text_that_restyles_nothing_else(fitted):
    html = replace(fitted, warnings=["<script>$x$"])._repr_html_()
    assert "&lt;script&gt;$x$" in html and "data:image/png" in html
    assert not re.search("<(script|html|head|body|meta)[ >]", html)
    style = re.sub(r"@media[^{]*\{", "", html[html.index("<style>") + 7 : html.index("</style>")])
    selectors = ",".join(re.findall(r"([^{}]+)\{", style)).split(",")
    assert len(selectors) > 20 and all(one.split()[0] == ".ana-report" for one in selectors)


def test_a_plot_is_one_of_pyplots_figures(fitted, tmp_path):
    matplotlib.use("agg")
    before = dict(matplotlib.rcParams), pyplot.get_fignums()
    figure = fitted.plot("parameters")
    assert pyplot.gcf() is figure and len(pyplot.get_fignums()) == len(before[1]) + 1
    assert [axes.get_ylabel() for axes in figure.axes] == ["a", "b"]
    fitted.plot().savefig(tmp_path / "fit.png")
    assert pyplot.imread(tmp_path / "fit.png").std() > 0
    assert dict(matplotlib.rcParams) == before[0]
    pyplot.close("all")
    with pytest.raises(ana_cli.InputError, match="Choose from: fit, "):
        fitted.plot("joint")


def test_a_result_pickles_whatever_its_simulator(fit_line):
    result = fit_line(simulate=lambda w, theta: theta["a"] + theta["b"] * w[:, 0], checks=False)
    assert pickle.loads(pickle.dumps(result)).parameters == result.parameters


def test_correlations_are_kept_in_the_folder(fitted, tmp_path):
    correlation = {"a": {"a": 1.0, "b": -0.25}, "b": {"a": -0.25, "b": 1.0}}
    replace(fitted, correlation=correlation).save(tmp_path)
    assert ana_cli.load(tmp_path).correlation == correlation
