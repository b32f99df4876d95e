import numpy as np
import pytest

from ana_cli.bands import BOOTSTRAP_LEVELS
from ana_cli.plots.distributions import distribution_sheets
from ana_cli.plots.field import field_sheets
from ana_cli.plots.sheet import plot_style
from benchmarks.fits import fit
from tests.plots.test_sheets import assert_text_fits, labelled

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module", params=[1, 2])
def result(request):
    space = [f"problem.options.dimension={request.param}", "problem.options.nodes=5"]
    sizes = ["problem.shapes.c=6", "data.size=100"]
    with plot_style():
        yield fit(["problem=field", *sizes, *(space if request.param == 2 else [])]).result


def test_the_spectrum_is_that_of_the_drawn_fields(result):
    (sheet,) = field_sheets(result)
    assert_text_fits(sheet)
    modes = result._diagnostics.field_modes.reshape(6, -1)
    fields = np.column_stack(list(result.samples.values()))[:3000] @ modes
    (line,) = labelled(sheet.figure.axes[-1], "Learnt")
    assert line.get_ydata().sum() == pytest.approx(fields.var(axis=0).mean(), rel=0.06)
    assert labelled(sheet.figure.axes[-1], "Truth")


def test_a_densitys_band_has_no_mode_at_its_last_quantile(result):
    uniform = np.tile(BOOTSTRAP_LEVELS * 4 - 2, (79, 1))
    result._diagnostics.bootstrap_quantiles["c[0]"] = uniform
    (band,) = labelled(next(distribution_sheets(result)).figure.axes[0], "95% band")
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(1 / 4)
