"""The combinations that cannot work are refused by name, and the manual lists the same ones."""

from pathlib import Path

import numpy as np
import pytest

import ana_cli
from ana_cli.validation.support import REFUSALS

LAW = {"scalars": ["b"], "distributions": ["a"]}
JOINT = {"scalars": [], "distributions": ["a", "b"], "covariance": "diagonal"}
BOXED = {"bounds": {"a": (-5, 5), "b": (0, 5)}}
GROUPS = LAW | BOXED | {"group": np.arange(10).repeat(4)}
RANDOM = LAW | BOXED | {"budget": 3000}


def test_the_manual_prints_the_table():
    page = (Path(__file__).parents[2] / "docs/choosing.md").read_text()
    table = page.partition("## What is refused")[2].replace("`", "")
    printed = [line.strip("| ").split(" | ") for line in table.splitlines() if line[:2] == "| "]
    pairs = {(one, row[1]) for row in printed[1:] for one in row[0].split(", ")}
    assert pairs == {(one.asked, one.beside) for one in REFUSALS}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (LAW | {"trajectory": True}, "One trajectory holds one draw"),
        (GROUPS | {"method": "alternating"}, "single rows"),
        (GROUPS | {"entropy": 1}, "law of rows"),
        ({"entropy": 1}, "every unknown is a scalar"),
        (LAW | {"entropy": 1}, "on both sides"),
        ({"bootstrap": 5}, "every unknown is a scalar"),
        ({"covariance": "full"}, "is for a law"),
        (LAW | {"covariance": "sparse"}, "diagonal"),
        (JOINT | {"components": 2}, "its own number of components"),
        (JOINT | {"method": "alternating"}, "no independent entries"),
        (JOINT | BOXED | {"entropy": 1}, "free to widen"),
        ({"budget": 3000, "device": "cuda"}, "runs on device"),
        (RANDOM | {"entropy": 1}, "entropy needs far more runs"),
        (RANDOM | {"bootstrap": 5}, "bootstrap needs far more runs"),
        (BOXED | {"posterior": True, "method": "alternating"}, "sampler of its own"),
        ({"starts": 0}, "starts"),
    ],
)
def test_it_is_refused_by_name(normal, arguments, words):
    def simulate(w, theta):
        return theta["a"] + theta["b"] * w[:, 0]

    with pytest.raises(ana_cli.InputError, match=words):
        ana_cli.fit(simulate, normal[0, :40], noise_dim=1, **{"scalars": ["a", "b"]} | arguments)
