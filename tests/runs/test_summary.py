import io
from dataclasses import replace

import pytest
from rich.console import Console

from ana_cli.result import Estimate, FitCheck
from ana_cli.runs.wording import verdict
from ana_cli.terminal.summary import print_summary
from tests.runs.made_results import law_result, series_result, table_result


def printed(result, width=100):
    stream = io.StringIO()
    print_summary(Console(file=stream, width=width), result)
    return stream.getvalue()


@pytest.mark.parametrize("width", [30, 100])
def test_numbers_stay_whole_at_any_width(width):
    lines = [" ".join(line.split()) for line in printed(series_result(), width).splitlines()]
    assert "tau 0.07300 0.029 [0.0300, 0.160] 0.07206 (0.014)" in lines
    assert "kappa 0.1460 unbounded [0, inf] 0.2190 (0.10) no" in lines
    assert "Misfit: the observed tails are heavier" in lines
    assert "Warning: The data hardly constrain kappa." in lines


def test_a_precise_estimate_keeps_the_digits_that_its_error_resolves():
    result = replace(table_result(), parameters={"a": Estimate(1000.0123456, 0.0002)})
    assert "1000.01235" in printed(result)


def test_the_unresponsive_share_is_shown():
    result = law_result()
    assert f"{result.distributions['mu'].unresponsive_mass:.1%}" in printed(result)


@pytest.mark.parametrize("name", ["[red]", "[/]", ":smile:", "$x^$"])
def test_names_are_not_markup(name):
    assert printed(replace(table_result(name=name), warnings=[name])).count(name) == 2


def test_control_characters_do_not_reach_the_terminal():
    text = printed(table_result(name="a\x1b[2J"))
    assert "\x1b" not in text
    assert r"a\x1b[2J" in text


@pytest.mark.parametrize(
    ("change", "tone"),
    [
        ({}, "good"),
        ({"fit": None}, "unchecked"),
        ({"fit": FitCheck(False, 0.001)}, "caution"),
        ({"warnings": ["a is at its bound."]}, "caution"),
        ({"parameters": {"a": Estimate(1.0, identified=False)}}, "caution"),
        ({"status": "max_iterations"}, "caution"),
        ({"status": "interrupted"}, "caution"),
        ({"status": "failed"}, "bad"),
    ],
)
def test_only_a_checked_and_sound_fit_is_called_good(change, tone):
    assert verdict(replace(table_result(), **change)).tone == tone
