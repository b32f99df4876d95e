"""Each way of breaking the simulator's contract has its own message."""

import numpy as np
import pytest
import torch

import ana_cli


def line(w, theta):
    return theta["a"] + theta["b"] * w[:, 0]


def raises(w, theta):
    return 1 / 0


def seeded(w, theta):
    noise = np.random.default_rng(0).normal(size=len(w))
    return theta["a"] + theta["b"] * torch.tensor(noise)


BROKEN = {
    r"ZeroDivisionError(.|\n)*line \d+: return 1 / 0": raises,
    "theta holds a, b": lambda w, theta: theta["c"],
    r"w has shape \(batch, 1\)": lambda w, theta: w[:, 1],
    "set context=": lambda w, theta, context: w,
    r"returned shape \(509, 509\)": lambda w, theta: theta["a"] + theta["b"] * w,
    "returned NoneType": lambda w, theta: None,
    'ndarray.*backend="numpy"': lambda w, theta: line(w, theta).detach().numpy(),
    "does not depend on b": lambda w, theta: theta["a"] + w[:, 0],
    "randomness of its own. Take": lambda w, t: line(w, t) + torch.randn(len(w)),
    "even with a fixed seed": seeded,
    "other rows of its batch": lambda w, t: t["a"][0] + t["b"] * w[:, 0],
    r"NaN at a=.*, b=": lambda w, t: line(w, t) + w[:, 0].log(),
    r"infinity at a=.*, b=": lambda w, t: line(w, t) + 1 / (w[:, 0] > -2),
}


@pytest.mark.parametrize(("message", "simulate"), BROKEN.items(), ids=range(len(BROKEN)))
def test_a_broken_simulator_is_named_for_what_it_is(normal, message, simulate):
    with pytest.raises(ana_cli.SimulatorError, match=message):
        ana_cli.fit(simulate, normal[0], noise_dim=1, scalars=["a", "b"])


@pytest.mark.parametrize(
    "simulate",
    [
        lambda w, t: line(w, t).detach(),
        lambda w, t: t["a"] + t["b"].detach() * w[:, 0],
        lambda w, t: line(w, t) + (0 * t["a"]).sqrt(),
    ],
    ids=["detached", "partly detached", "NaN gradient"],
)
@pytest.mark.parametrize("unknowns", [{"scalars": ["a", "b"]}, {"distributions": ["a"]}])
def test_a_fit_needs_no_gradient(normal, simulate, unknowns):
    x, known = 3 + normal[0], {} if "scalars" in unknowns else {"b": 0.5}
    result = ana_cli.fit(simulate, x, noise_dim=1, values=known, checks=False, **unknowns)
    assert result.sample(4000)["a"].mean() == pytest.approx(x.mean(), abs=0.04)


def test_a_simulator_may_change_its_arguments_in_place(normal):
    def simulate(w, theta):
        w *= theta["b"][:, None]
        theta["a"] += w[:, 0]
        return theta["a"]

    result = ana_cli.fit(simulate, 3 + normal[0], noise_dim=1, scalars=["a", "b"], backend="numpy")
    assert result.parameters["a"].estimate == pytest.approx(3 + normal[0].mean(), abs=0.002)


def test_a_simulator_may_refuse_extreme_guesses(normal):
    def simulate(w, theta):
        if (theta["b"] > 50).any():
            raise ValueError("too wide")
        return line(w, theta)

    result = ana_cli.fit(simulate, 20 * normal[0], noise_dim=1, scalars=["a", "b"])
    assert abs(result.parameters["b"].estimate) == pytest.approx(20 * normal[0].std(), rel=0.003)
