"""Each kind of likelihood against a posterior that is known in closed form."""

import io

import numpy as np
import pytest
import torch
from scipy import special, stats

import ana_cli
from ana_cli.commands import train
from ana_cli.engine import posterior, sampling
from ana_cli.posterior import learnt
from ana_cli.posterior.smc import Effort

ROWS = np.random.default_rng(0).normal(1, 1, 200)


def shifted(w, theta):
    return theta["a"] + w[:, 0]


def fit(simulate=shifted, data=ROWS[:1], prior=None, **more):
    usual = {"noise_dim": 1, "scalars": ["a"], "priors": {"a": prior or stats.norm(0, 2)}}
    return ana_cli.fit(simulate, data, **usual | {"progress": False} | more)


def assert_conjugate(result, data, covariance, likelihood, most=0.04):
    """For data = a + noise of this covariance, and a ~ N(0, 4)."""
    weights = np.linalg.solve(covariance, np.ones(len(data)))
    variance = 1 / (weights.sum() + 1 / 4)
    exact = stats.norm(variance * weights @ data, variance**0.5)
    assert result.sampler.likelihood == likelihood
    assert stats.kstest(result.posterior()["a"], exact.cdf).statistic < most
    if result.log_evidence is not None:
        evidence = stats.multivariate_normal.logpdf(data, cov=covariance + 4)
        assert result.log_evidence == pytest.approx(evidence, abs=5 * most)


@pytest.fixture(autouse=True)
def _less_effort(monkeypatch):
    monkeypatch.setattr(sampling, "THOROUGH", Effort(1024, 4096, 0.1))
    monkeypatch.setattr(learnt, "STEPS", 120)
    monkeypatch.setattr(posterior, "SIMULATIONS", 8000)


@pytest.mark.parametrize("size", [1, 200])
def test_by_the_density(size):
    result = fit(data=ROWS[:size])
    assert_conjugate(result, ROWS[:size], np.eye(size), "density")
    assert result.fit.adequate and not result.warnings
    assert result.parameters["a"].estimate == pytest.approx(
        result.posterior()["a"].median(), abs=1e-3
    )
    assert set(result.sample(9, uncertainty=True)["a"]) < set(result.posterior()["a"])
    assert "Median" in str(result) and "credible" in str(result)


def test_short_paths_with_a_shared_noise_have_a_density():
    def simulate(w, theta):
        return (theta["a"] + w[:, 0, 0])[:, None] + w[..., 1]

    result = fit(simulate, ROWS[:6], noise_dim=2, trajectory=True, group=[0, 0, 0, 1, 1, 1])
    assert_conjugate(result, ROWS[:6], np.eye(6) + np.kron(np.eye(2), np.ones((3, 3))), "density")


def test_by_a_filter_with_forecasts():
    def step(state, w, theta):
        level = state["level"] + 0.5 * w[:, 0]
        return {"level": level}, level + w[:, 1]

    result, steps = fit(step, ROWS[:8], noise_dim=2, state={"level": "a"}), np.arange(1, 9)
    assert_conjugate(result, ROWS[:8], np.eye(8) + np.minimum.outer(steps, steps) / 4, "filter")
    assert len(result.states()) == 8 and len(result.forecast(2, repeats=5)) == 10


def test_by_learning_within_a_budget_and_again_from_the_store(tmp_path):
    batches = []

    def simulate(theta, rng):
        batches.append(len(theta["a"]))
        return rng.normal(theta["a"])

    more = {"backend": "rng", "noise_dim": None, "budget": 6000, "store": tmp_path}
    result = fit(simulate, ROWS[:2], **more)
    assert_conjugate(result, ROWS[:2], np.eye(2), "learnt", 0.07)
    assert sum(batches) == result.runs.count <= 6000 and len(batches) < 10 and not result.warnings
    assert fit(simulate, ROWS[:2], **more, checks=False).posterior().equals(result.posterior())
    assert sum(batches) == result.runs.count


def test_a_poorly_learnt_likelihood_is_flagged(monkeypatch):
    def ring(w, theta):
        angle = 2 * torch.pi * torch.special.ndtr(w[:, 0])
        return theta["a"][:, None] + (1 + 0.02 * w[:, 1:]) * torch.stack(
            [angle.cos(), angle.sin()], 1
        )

    monkeypatch.setattr(learnt, "STEPS", 3)
    monkeypatch.setattr(posterior, "SIMULATIONS", 30_000)
    result = fit(ring, [[0.3, 0.8]], noise_dim=2)
    assert any("learnt likelihood is poor" in one for one in result.warnings)


def test_a_learnt_posterior_keeps_to_the_possible():
    def waits(w, theta):
        return theta["a"] + np.sort(-special.log_ndtr(w), axis=1)[:, 2]

    data = waits(np.random.default_rng(0).normal(size=(12, 8)), {"a": 1})
    result = fit(waits, data, noise_dim=8, backend="numpy", checks=False)
    assert result.sampler.likelihood == "learnt"
    assert (
        data.min() - 0.3
        < result.parameters["a"].estimate
        < result.posterior()["a"].max()
        < data.min()
    )


def test_by_the_summaries_of_many_rows():
    def simulate(w, theta):
        return theta["a"] + w.sum(dim=1) / 3

    result = fit(simulate, ROWS, noise_dim=9)
    assert_conjugate(result, ROWS, np.eye(200), "summaries", 0.08)


def test_beside_a_law_its_uncertainty_is_carried():
    x = np.repeat(np.random.default_rng(1).normal(1, 1, 20), 4)
    y = x + ROWS[:20].repeat(4) + 0.5 * ROWS[100:180]

    def simulate(w, theta, x):
        return theta["own"] + theta["a"] * x[:, 0] + 0.5 * w[:, 0]

    result = fit(simulate, y, context=x, distributions=["own"], group=np.arange(80) // 4)
    line = stats.linregress(x[::4], y.reshape(20, 4).mean(axis=1))
    assert result.parameters["a"].estimate == pytest.approx(line.slope, abs=line.stderr / 3)
    assert result.parameters["a"].stderr == pytest.approx(line.stderr, rel=0.15)


def test_mirror_modes_get_equal_shares_and_are_named():
    result = fit(lambda w, theta: theta["a"] ** 2 + 0.1 * w[:, 0], [2.0])
    assert (result.posterior()["a"] > 0).mean() == pytest.approx(0.5, abs=0.03)
    places = sorted(mode.medians["a"] for mode in result.sampler.modes)
    assert places == pytest.approx([-(2**0.5), 2**0.5], abs=0.01)
    assert len(result.warnings) == 1 and "2 separate modes" in result.warnings[0]


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (stats.norm(-3, 0.5), ["contradict"]),
        (stats.norm(1, 0.1), ["decides"]),
        (stats.uniform(0, 1e5), []),
    ],
)
def test_the_priors_part_is_told(prior, words):
    warnings = fit(data=ROWS[:20], prior=prior, checks=False).warnings
    assert len(warnings) == len(words) and all(map(str.__contains__, warnings, words))


def test_whole_numbers_stay_whole():
    result = fit(prior=stats.poisson(2), checks=False)
    exact = stats.poisson.pmf(range(9), 2) * stats.norm.pdf(ROWS[0], range(9))
    shares = [(result.posterior()["a"] == value).mean() for value in range(9)]
    np.testing.assert_allclose(shares, exact / exact.sum(), atol=0.03)


def test_evidence_ranks_models_and_does_not_mix_with_aic():
    fits = {
        name: fit(data=ROWS[:5], prior=stats.norm(0, sd))
        for name, sd in (("wide", 50), ("near", 2))
    }
    exact = [stats.multivariate_normal.logpdf(ROWS[:5], cov=np.eye(5) + sd**2) for sd in (2, 50)]
    table = ana_cli.compare(fits)
    assert list(table.index) == ["near", "wide"]
    assert table["shortfall"]["wide"] == pytest.approx(2 * (exact[0] - exact[1]), abs=0.2)
    with pytest.raises(ana_cli.InputError, match="only one has a posterior"):
        ana_cli.compare(fits | {"none": fit(data=ROWS[:5], priors=None)})


@pytest.mark.parametrize("noise_dim", [1, 9])
def test_a_stopped_run_resumes_to_the_same_draws(monkeypatch, noise_dim):
    def simulate(w, theta):
        return theta["a"] + w.sum(dim=1)

    sample, file = posterior.sample_batched, io.BytesIO()
    monkeypatch.setattr(learnt, "STEPS", 10)

    def stop_and_go_on(*arguments):
        def stop(row, state):
            return row["iteration"] == 2 and not torch.save(state(), file)

        assert sample(*arguments[:4], stop, None).status == "interrupted"
        file.seek(0)
        return sample(*arguments[:4], None, torch.load(file, weights_only=True))

    whole = fit(simulate, noise_dim=noise_dim, checks=False)
    monkeypatch.setattr(posterior, "sample_batched", stop_and_go_on)
    resumed = fit(simulate, noise_dim=noise_dim, checks=False)
    assert resumed.posterior().equals(whole.posterior())
    assert whole.simulations <= resumed.simulations < 2 * whole.simulations  # trials are repeated


def test_from_the_command_line_to_arviz(tmp_path, monkeypatch):
    import arviz

    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text("def f(w, theta):\n    return theta['a'] + w\n")
    (tmp_path / "one.csv").write_text("x,y\n1.5,-0.5\n")
    settings = ["simulator=model.py:f", "noise_dim=2", "scalars=[a]", "shapes.a=2"]
    settings.append("priors.a={family: normal, mean: [0, 1], std: 2}")
    train.main([*(f"problem.{one}" for one in settings), "data.path=one.csv", "hydra.run.dir=run"])
    assert (tmp_path / "run/plots/posterior.png").exists()
    means = arviz.summary(ana_cli.load("run").to_arviz(), kind="stats")["mean"]
    assert means.to_dict() == pytest.approx({"a[0]": 1.2, "a[1]": -0.2}, abs=0.06)


def test_a_function_with_its_own_randomness_fits_without_a_prior():
    def simulate(theta, rng):
        return rng.normal(theta["a"])

    found = fit(simulate, ROWS[:50], priors=None, backend="rng", noise_dim=None).parameters["a"]
    assert found.estimate == pytest.approx(ROWS[:50].mean(), abs=found.stderr / 2)
    with pytest.raises(ana_cli.SimulatorError, match=r"rng.*blackbox"):
        fit(lambda w, theta: theta["a"] + torch.randn(len(w)))
