"""What a step must do, and what is said when it does not."""

import numpy as np
import pandas as pd
import pytest

import ana_cli
from ana_cli.commands import simulate


def in_place(state, w, theta):
    state["level"] += theta["drift"] * w[:, 0]
    return state, state["level"] + theta["noise"] * w[:, 1]


@pytest.mark.parametrize("backend", ["torch", "numpy"])
@pytest.mark.parametrize(
    ("step", "words"),
    [
        (in_place, r'changes state\["level"\] in place'),
        (lambda s, w, t: w[:, 0], "returns the new state and the outcome"),
        (lambda s, w, t: ({}, w[:, 0]), "lost the state level"),
        (lambda s, w, t: (s | {"slope": w[:, 0]}, w[:, 0]), "a new state, slope"),
        (lambda s, w, t: ({"level": w}, w[:, 0]), r"the state level with shape \(\d+, 2\)"),
        (lambda s, w, t: ({"level": 1.0}, w[:, 0]), r"the state level with shape \(\)"),
        (lambda s, w, t: (s, w[0]), r"the outcome with shape \(2,\)"),
        (lambda s, w, t: (s, s["lvl"]), "state holds level"),
        (lambda w, t: w, r"called as step\(state, w, theta\)"),
    ],
)
def test_a_broken_step_is_named(fit_level, step, words, backend):
    with pytest.raises(ana_cli.SimulatorError, match=words):
        fit_level(step, backend=backend)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"state": {"level": "drfit"}}, "Did you mean drift"),
        ({"state": {"level": [1, 2]}}, "number"),
        ({"backend": "blackbox", "noise_dim": None}, "needs a batched step"),
    ],
)
def test_a_bad_first_state_is_named(fit_level, arguments, words):
    with pytest.raises(ana_cli.InputError, match=words):
        fit_level(**arguments)


def test_whole_paths_are_those_of_the_loop(level):
    changes = level.simulate(repeats=100)["x"].unstack().diff(axis=1).stack()
    drift, noise = (one.estimate for one in level.parameters.values())
    assert changes.var() == pytest.approx(drift**2 + 2 * noise**2, rel=0.1)


def test_a_saved_run_keeps_its_states_and_draws_them(level, tmp_path):
    level.save(tmp_path / "run")
    loaded = ana_cli.load(tmp_path / "run")
    pd.testing.assert_frame_equal(loaded.states(filtered=True), level.states(filtered=True))
    written = pd.read_csv(tmp_path / "run/states.csv", index_col="step")
    np.testing.assert_allclose(written, level.states())
    assert [loaded.plot(name).axes[0].get_ylabel() for name in ("states", "forecast")] == [
        "level",
        "x",
    ]
    with pytest.raises(ana_cli.InputError, match="does not hold your code"):
        loaded.forecast(3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"steps": 0}, "steps must be a whole number"),
        ({"steps": 10**6, "repeats": 10**6}, "at most 100,000,000"),
        ({"steps": 2, "group": "a"}, "no group 'a'"),
        ({"steps": 2, "context": [1, 2]}, "this fit has none"),
    ],
)
def test_a_bad_forecast_is_named(level, arguments, words):
    with pytest.raises(ana_cli.InputError, match=words):
        level.forecast(**arguments)


def test_whole_paths_are_shown_how_to_write_a_step(level_data):
    def paths(w, theta):
        return theta["s"][:, None] * w[:, :, 0]

    arguments = {"trajectory": True, "noise_dim": 1, "scalars": ["s"], "checks": False}
    result = ana_cli.fit(paths, level_data, **arguments, progress=False)
    for ask in (result.states, lambda: result.forecast(3)):
        with pytest.raises(ana_cli.InputError, match=r"def step\(state, w, theta\)"):
            ask()


@pytest.mark.parametrize("words", [["forecast=2"], ["repeats=2"], [".", "forecast=two"]])
def test_the_command_names_a_misplaced_forecast(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        simulate.main(words)
    assert "forecast" in capsys.readouterr().err
