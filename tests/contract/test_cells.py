"""What holds for every design, kind of unknown and backend."""

from functools import cache

import pytest

from ana_cli.runs.wording import law_estimates


@cache
def plain(cell):
    return cell.fit()


def estimates(result):
    assert result.status == "converged", result.message
    return result.parameters | law_estimates(result)


def assert_alike(result, cell, unit=1.0):
    # A black box takes other runs on its way, which add their noise to both answers.
    # So does the choice of a law's family.
    errors = 1.5 if cell.backend == "blackbox" else 1.0 if cell.unknown == "law" else 0.6
    for name, one in estimates(result).items():
        usual = estimates(plain(cell))[name]
        assert one.estimate / unit == pytest.approx(usual.estimate, abs=errors * usual.stderr), name
        assert 0.5 < one.stderr / unit / usual.stderr < 2, name


def test_it_recovers_the_truth_and_resumes(cell, tmp_path, monkeypatch):
    found = estimates(plain(cell))
    assert found.keys() == cell.truth.keys()
    for name, truth in cell.truth.items():
        assert abs(found[name].estimate - truth) < 3.5 * found[name].stderr < 1.5, name
    assert plain(cell).fit is None or plain(cell).fit.adequate
    assert estimates(cell.resumed(tmp_path, monkeypatch)) == found


def test_data_in_millions_give_the_same_answer(cell):
    assert_alike(cell.fit(1e6), cell, 1e6)


def test_data_in_millionths_give_the_same_answer(cell):
    assert_alike(cell.fit(1e-6), cell, 1e-6)


def test_far_bounds_give_the_same_answer(cell):
    assert_alike(cell.fit(bounds={"level": (-3e6, 4e6), "s": (0, 1e6)}), cell)


def test_it_warns_at_a_bound(cell):
    result = cell.fit(bounds={"s": (0, 0.4)})
    assert any("s is at its upper bound" in warning for warning in result.warnings)
    assert result.parameters["s"].identified is False


def test_it_warns_of_a_mirror_answer(cell):
    result = cell.fit(bounds={})
    assert any(
        f"with s = {'-' * (result.parameters['s'].estimate > 0)}0." in one
        for one in result.warnings
    )


def test_it_warns_of_a_dominant_unit(cell):
    warnings = cell.fit(outlier=8.0).warnings
    (warning,) = (one for one in warnings if "dominated by" in one or "impossible" in one)
    assert any(words in warning for words in ("tion 60", "step 59", "step 60", "to 60", "'14'"))
