import pytest

from ana_cli.assembly import assemble
from ana_cli.catalogue import choices
from ana_cli.commands.config import compose_settings
from ana_cli.settings import AlternatingSettings

LAWS = ["exponential", "f", "arcsine", "beta", "cauchy", "raised_cosine"]
JOINT_LAWS = ["gaussian_2d", "dirichlet_111", "dirichlet_123"]
# name: unknowns, loss, optimizer, batch size, learning rate
PAPER = {
    "poisson": (("sigma", "mu"), "wgan", "rmsprop", 32, 1e-4),
    **dict.fromkeys(["bimodal", *LAWS], (("mu",), "wgan", "rmsprop", 32, 1e-4)),
    **dict.fromkeys(JOINT_LAWS, (("mu", "sigma"), "wgan", "rmsprop", 32, 1e-4)),
    "option": (("sigma",), "vanilla", "rmsprop", None, 1e-4),
    "cir": (("tau",), "kl", "lbfgs", None, 1e-3),
    **dict.fromkeys(["kappa_fine", "kappa_coarse"], (("kappa",), "kl", "rmsprop", None, 1e-3)),
}
ITERATIONS = {"poisson": 38_000, "bimodal": 100_000}
TIME_STEPS = {"cir": 0.01, "kappa_fine": 0.001, "kappa_coarse": 0.1}


@pytest.mark.parametrize("preset", [name for name in choices("experiment") if "paper_" in name])
def test_preset_has_the_settings_of_the_paper(preset):
    name, settings = (
        preset.removeprefix("paper_"),
        compose_settings([f"experiment={preset}", "recipe=paper"]),
    )
    fit, game = settings.fit, settings.fit.alternating
    assembly = assemble(settings.problem, settings.data)
    found = assembly.problem.unknowns, fit.loss, fit.optimizer, game.batch_size, game.learning_rate
    assert found == PAPER[name]
    assert (fit.method, game.stabilise) == ("alternating", False)
    assert assembly.observations.summary.get("dt") == TIME_STEPS.get(name)
    if name in ITERATIONS:
        assert game.max_iterations == ITERATIONS[name]
    if name in LAWS + JOINT_LAWS:
        assert settings.problem.law["name"] == name
    if "mu" in assembly.hidden:
        assert game.absolute_output == ((assembly.hidden["mu"] < 0).mean() < 0.01)


def test_a_preset_alone_has_the_networks_that_converge():
    fit = compose_settings(["experiment=paper_dirichlet_111"]).fit
    assert (fit.method, fit.loss, fit.optimizer) == ("alternating", "wgan", "rmsprop")
    assert fit.alternating == AlternatingSettings()


def test_the_command_line_wins_over_the_recipe():
    given = ["alternating.learning_rate=0.5", "recipe=paper", "experiment=paper_kappa_coarse"]
    game = compose_settings(given).fit.alternating
    assert (game.learning_rate, game.discriminator_learning_rate) == (0.5, 1e-3)
    assert (game.max_iterations, game.discriminator_steps) == (5000, 5)


def test_the_command_line_wins_over_a_preset():
    overrides = ["experiment=paper_dirichlet_123", "method=solved", "optimizer=adam", "law=beta"]
    settings = compose_settings(overrides)
    assert (settings.fit.method, settings.fit.optimizer) == ("solved", "adam")
    assert settings.problem.law == {"name": "beta", "family": "beta", "a": 1, "b": 3}
    assert settings.problem.distributions == ["mu"]
