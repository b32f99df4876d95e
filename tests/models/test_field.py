"""The random field's solvers against exact solutions and SciPy, and its options."""

import numpy as np
import pytest
import torch
from scipy import integrate, sparse
from scipy.sparse.linalg import spsolve

from ana_cli.assembly import assemble
from ana_cli.errors import InputError
from ana_cli.models.field import mode_shapes, solve_square
from ana_cli.settings import DataSettings


@pytest.fixture
def solve(problem_settings):
    def solved(c, overrides):
        settings = problem_settings(f"problem=field problem.shapes.c={len(c)} {overrides}")
        problem = assemble(settings, DataSettings(size=40)).problem
        theta = {"c": torch.tensor([c]).double(), "noise": torch.zeros(1).double()}
        return problem.simulate(torch.zeros(1, 0).double(), theta)[0].numpy()

    return solved


def test_the_line_converges_at_second_order_to_the_quadrature(solve):
    c = [0.5, -1.5, 2.0]

    def inverse(x):
        return np.exp(-sum(one * 0.5 / (1 + f) * np.cos(np.pi * f * x) for f, one in enumerate(c)))

    flux = integrate.quad(lambda x: x * inverse(x), 0, 1)[0] / integrate.quad(inverse, 0, 1)[0]
    exact = [
        integrate.quad(lambda x: (flux - x) * inverse(x), 0, at)[0] for at in (0.25, 0.5, 0.75)
    ]
    coarse, fine = (
        np.abs(solve(c, f"problem.options.sensors=3 problem.options.nodes={nodes}") - exact).max()
        for nodes in (15, 31)
    )
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_the_square_converges_at_second_order_to_the_fourier_series(solve):
    m, n = np.meshgrid(*[np.arange(1, 400, 2)] * 2)
    centre = (16 * (-1.0) ** ((m + n) // 2 - 1) / (np.pi**4 * m * n * (m**2 + n**2))).sum()
    square = "problem.options.dimension=2 problem.options.sensors=1 problem.options.nodes="
    coarse, fine = (solve([2.0], f"{square}{nodes}")[0] - centre / np.e for nodes in (11, 23))
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_block_elimination_agrees_with_a_sparse_solve():
    nodes, rng = 6, np.random.default_rng(0)
    across, along = rng.lognormal(size=(nodes + 1, nodes)), rng.lognormal(size=(nodes, nodes + 1))
    steps = sparse.eye(nodes + 1, nodes) - sparse.eye(nodes + 1, nodes, -1)
    by_x, by_y = sparse.kron(steps, sparse.eye(nodes)), sparse.kron(sparse.eye(nodes), steps)
    system = by_x.T @ sparse.diags(across.ravel()) @ by_x
    system += by_y.T @ sparse.diags(along.ravel()) @ by_y
    expected = spsolve(system.tocsc(), np.full(nodes**2, (nodes + 1) ** -2.0))
    found = solve_square(torch.tensor(across)[None], torch.tensor(along)[None])
    np.testing.assert_allclose(found.flatten(), expected, rtol=1e-12)


def test_modes_of_a_square_come_in_order_of_frequency():
    x, y = np.array([0.1]), np.array([0.3])
    waves = np.array([(0, 0), (1, 0), (0, 1), (1, 1), (2, 0)])
    expected = np.cos(np.pi * waves * [0.1, 0.3]).prod(axis=1) * 3 / (1 + np.hypot(*waves.T)) ** 2
    np.testing.assert_allclose(mode_shapes(5, 3, 2, x, y).ravel(), expected)


def test_only_the_second_mode_is_bimodal(problem_settings):
    draws = assemble(problem_settings("problem=field"), DataSettings(size=40)).draw_truth(20_000)
    near_the_gap = np.array([np.mean(np.abs(draws[f"c[{j}]"] + 0.1) < 0.2) for j in range(20)])
    assert near_the_gap[1] < 0.04 and np.delete(near_the_gap, 1).min() > 0.14


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("problem.options.dimension=3", "dimension"),
        ("problem.options.dimension=2 problem.options.sensors=10", "fills a grid"),
        ("problem.options.dimension=2 problem.options.sensors=[0.2,0.4]", "pairs"),
        ("problem.options.sensors=[0.5,1]", "strictly between 0 and 1"),
        ("problem.options.noise=0.1", "problem.values.noise"),
        ("problem.options.modes=5", "problem.shapes.c"),
        ("problem.shapes.noise=2", "length of c alone"),
    ],
)
def test_bad_options_are_named(problem_settings, overrides, words):
    with pytest.raises(InputError, match=words):
        assemble(problem_settings(f"problem=field {overrides}"), DataSettings(size=40))
