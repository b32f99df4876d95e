"""One small model in every design, with every kind of unknown, behind every backend.

A row's two columns are its `level`, plus what the design adds, plus noise of size `s`.
"""

import io
import itertools
from dataclasses import dataclass

import numpy as np
import pytest
import torch

import ana_cli
from ana_cli import engine

DESIGNS = ("rows", "covariates", "series", "trajectory", "groups", "paths")
UNKNOWNS = ("scalars", "vector", "law")
BACKENDS = ("torch", "numpy", "blackbox", "solver")
LEVEL, SPREAD, NOISE = 3.0, 1.0, 0.5
GROUPS, LENGTH = 15, 4


def mean(level, context):
    """For a batch of rows or paths, or for one. `level` has a last axis of one or two columns."""
    return level + np.zeros(2) if context is None else level + 0.5 * context


@dataclass(frozen=True)
class Cell:
    design: str
    unknown: str
    backend: str

    def __str__(self):
        return f"{self.design}-{self.unknown}-{self.backend}"

    @property
    def is_path(self):
        return self.design in ("trajectory", "paths")

    @property
    def truth(self):
        vector = {"level[0]": LEVEL, "level[1]": LEVEL + 1}
        law = {"mean of level": LEVEL, "std of level": SPREAD}
        return {"s": NOISE} | {"scalars": {"level": LEVEL}, "vector": vector, "law": law}[
            self.unknown
        ]

    def data(self, unit):
        rng, rows = np.random.default_rng(0), GROUPS * LENGTH
        levels = LEVEL + np.arange(2) * (self.unknown == "vector") + np.zeros((rows, 1))
        if self.unknown == "law":
            each = LENGTH if self.design in ("groups", "paths") else 1
            levels += SPREAD * rng.normal(size=(rows // each, 1)).repeat(each, axis=0)
        x, design = levels + NOISE * rng.normal(size=(rows, 2)), {"trajectory": self.is_path}
        if self.design == "covariates":
            design["context"] = unit * (context := rng.integers(3, size=(rows, 1)) + np.zeros(2))
            x += 0.5 * context
        if self.design == "series":
            design |= {"context": "previous", "dt": 1.0}
            x[0] += LEVEL
            for step in range(1, rows):
                x[step] += 0.5 * x[step - 1]
        if self.design in ("groups", "paths"):
            design["group"] = np.arange(GROUPS).repeat(LENGTH)
        return unit * x, design

    def simulator(self, on_run):
        steps = (LENGTH if self.design == "paths" else GROUPS * LENGTH,) * self.is_path

        def batched(w, theta, context=None):
            shape = (len(w), *[1] * self.is_path, -1)
            outcomes = theta["level"].reshape(shape) + theta["s"].reshape(shape) * w
            return outcomes if context is None else outcomes + 0.5 * context

        def solver(theta, rng, context=None):
            on_run()
            return np.zeros((*steps, 2)) + mean(theta["level"], context)

        def black_box(theta, rng, context=None):
            return solver(theta, rng, context) + theta["s"] * rng.normal(size=(*steps, 2))

        def observe(x, w, theta):
            return x + theta["s"].view(-1, *[1] * (x.ndim - 1)) * w

        if self.backend == "blackbox":
            return black_box, {
                "backend": "blackbox",
                "budget": 4000 if self.design == "trajectory" else 8000,
            }
        if self.backend == "solver":
            return solver, {
                "backend": "blackbox",
                "observe": observe,
                "noise_dim": 2,
                "budget": 200,
            }
        return batched, {"backend": self.backend, "noise_dim": 2}

    def fit(self, unit=1.0, outlier=0.0, on_run=lambda: None, **settings):
        (data, design), (simulate, backend) = self.data(unit), self.simulator(on_run)
        data[-1] += outlier * np.array([1, -1])
        unknowns = {
            "scalars": ["level", "s"],
            "shapes": {"level": 2} if self.unknown == "vector" else {},
        }
        if self.unknown == "law":
            unknowns = {"scalars": ["s"], "distributions": ["level"]}
        usual = {"bounds": {"s": (0, None)}, "progress": False}
        return ana_cli.fit(simulate, data, **usual | design | backend | unknowns | settings)

    def resumed(self, folder, monkeypatch):
        """After a stop: from a checkpoint that was written and read, or from the stored runs."""
        if self.backend in ("blackbox", "solver"):
            runs = itertools.count()

            def on_run():
                if next(runs) == 40:
                    raise KeyboardInterrupt

            with pytest.raises(KeyboardInterrupt):
                self.fit(on_run=on_run, store=folder)
            return self.fit(on_run=on_run, store=folder)
        run_fit, file = engine.run_fit, io.BytesIO()

        def stop_and_go_on(*arguments):
            first = run_fit(*arguments[:3], lambda _, state: torch.save(state(), file) or True)
            assert first.status == "interrupted"
            file.seek(0)
            return run_fit(*arguments[:3], None, torch.load(file, weights_only=True))

        monkeypatch.setattr(engine, "run_fit", stop_and_go_on)
        return self.fit()


CELLS = [
    Cell(*cell)
    for cell in itertools.product(DESIGNS, UNKNOWNS, BACKENDS)
    if cell[:2] != ("trajectory", "law")  # refused
]


def pytest_generate_tests(metafunc):
    """Without --every-cell, each test takes a sixth of them, which holds every design, unknown
    and backend. Together the tests then meet most cells."""
    if "cell" not in metafunc.fixturenames:
        return
    tests = [name for name in vars(metafunc.module) if name.startswith("test_")]
    turn, cells = tests.index(metafunc.function.__name__), CELLS
    if not metafunc.config.getoption("every_cell"):
        cells = [one for one in CELLS if _is_due(one, turn)]
    metafunc.parametrize("cell", cells, ids=str)


def _is_due(cell, turn):
    design, unknown, backend = (
        DESIGNS.index(cell.design),
        UNKNOWNS.index(cell.unknown),
        BACKENDS.index(cell.backend),
    )
    return (design + turn) % 3 == unknown and (design + turn // 3 + turn) % 2 == backend % 2
