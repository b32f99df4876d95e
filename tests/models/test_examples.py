"""Each example's simulator, at the truth, makes the data that its truth.py makes."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf
from scipy import stats

from ana_cli.assembly import assemble
from ana_cli.settings import DataSettings, ProblemSettings

FOLDER = Path(__file__).parents[2] / "examples"
TOOLS = runpy.run_path(str(FOLDER / "make_data.py"))


@pytest.mark.parametrize("example", TOOLS["EXAMPLES"])
def test_simulator_agrees_with_the_independent_source(example, tmp_path):
    columns = TOOLS["write_data"](example, tmp_path / "observed.csv", size=4000, seed=1)
    settings = ProblemSettings(
        **OmegaConf.to_object(OmegaConf.load(FOLDER / example / "problem.yaml").problem)
    )
    settings = replace(settings, simulator=str(FOLDER / example / settings.simulator))
    assembly = assemble(settings, DataSettings(path=str(tmp_path / "observed.csv")))
    problem, observed, truth = assembly.problem, assembly.observations, TOOLS["load_truth"](example)
    assert list(observed.columns) == [name for name in columns if name != "time"]

    size = len(observed)
    theta = truth.TRUTH if problem.scalars else truth.draw_parameters(size, seed=1)
    assert tuple(theta) == problem.unknowns
    theta = theta | problem.known | ({"dt": observed.dt} if observed.is_series else {})
    theta = {
        name: torch.tensor(np.full(size, value), requires_grad=True)
        for name, value in theta.items()
    }
    context = [torch.tensor(observed.context)] if observed.is_series else []

    def simulate(seed):
        w = torch.tensor(np.random.default_rng(seed).standard_normal((size, problem.noise_dim)))
        return problem.simulate(w, theta, *context).reshape(size, -1)

    # Differences at the same parameters and context show errors far below the data's spread.
    base, other = simulate(2), simulate(3).detach().numpy()
    of_data, of_model = observed.outcomes - base.detach().numpy(), other - base.detach().numpy()
    for direction in [*np.eye(other.shape[1]), np.ones(other.shape[1])]:
        assert stats.ks_2samp(of_data @ direction, of_model @ direction).pvalue > 0.001
    for name in problem.unknowns:
        before, theta[name] = theta[name], 1.1 * theta[name]
        assert not simulate(2).equal(base), name
        theta[name] = before


@pytest.mark.parametrize("example", ["ckls", "merton"])
def test_judge_has_honest_standard_errors(example):
    truth = TOOLS["load_truth"](example)
    fits = [truth.maximum_likelihood(truth.observe(truth.SIZE, seed)) for seed in range(16)]
    for name, value in truth.TRUTH.items():
        scores = [(fit[name][0] - value) / fit[name][1] for fit in fits]
        assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6
