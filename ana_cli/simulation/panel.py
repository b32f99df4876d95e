"""The user's function on whole units: a trajectory in one run, or a group row by row."""

from typing import Literal

import torch
from torch import Tensor

from ana_cli.designs.panel import Block, Panel
from ana_cli.errors import SimulatorError
from ana_cli.noise import Noise
from ana_cli.problem import Problem
from ana_cli.simulation.calls import call
from ana_cli.simulation.simulator import NotFinite
from ana_cli.unknowns.space import Space
from ana_cli.unknowns.state import Unknowns

# In one call's widest array. A loop over steps costs as much for few runs as for many.
_TRAJECTORY_NUMBERS, _ROW_NUMBERS = 2**23, 2**17
_MOST_TRAJECTORIES = 2**12  # beyond, a call's arrays leave the processor's cache for no gain
_EVEN_COLUMNS = 64  # a unit with more noise than this gains nothing from Sobol points

Spacing = Literal["even", "independent", "antithetic"]


class PanelSimulator(Space):
    def __init__(self, problem: Problem, panel: Panel) -> None:
        super().__init__(problem, panel.device)
        self.panel, self.simulations = panel, 0

    def noise_shape(self, block: Block) -> tuple[int, int]:
        return self.problem.burn_in + block.length, self.problem.noise_dim

    def replicate(
        self,
        points: list[Unknowns],
        count: int,
        noise: Noise,
        panel: Panel | None = None,
        spacing: Spacing = "even",
    ) -> list[Tensor]:
        """By block, (points, count, units, length, width): copies of the data, on common noise.

        They may hold NaN. Even noise suits a mean. An antithetic set has the negatives of its
        first half in its second.
        """
        found, inputs = [], points[0].inputs
        own = inputs + len(self.integers)
        for number, block in enumerate((panel or self.panel).blocks):
            (steps, columns), size = self.noise_shape(block), count * len(block)
            width, drawn = own + steps * columns, noise.at(number)
            if width <= _EVEN_COLUMNS and spacing == "even":  # each unit gets a run of Sobol points
                normal = drawn.even_normal(size, width).view(len(block), count, -1).transpose(0, 1)
            else:
                normal = drawn.normal(size, width).view(count, len(block), width)
            if spacing == "antithetic":
                normal = torch.cat([normal[: count // 2], -normal[: count // 2]])
            normal = normal.reshape(size, width)
            u = torch.cat([point.draw(normal[:, :inputs]) for point in points])
            draws = torch.arange(len(u), device=self.device) % size
            w = normal[:, own:].unflatten(1, (steps, columns))
            outcomes = self.run(block, draws % len(block), u, w, draws, normal[:, inputs:own])
            found.append(outcomes.view(len(points), count, *block.observed.shape))
        return found

    def finite(self, outcomes: list[Tensor], points: list[Unknowns]) -> list[Tensor]:
        for one in outcomes:
            if not (sums := one.flatten(1).sum(dim=1)).isfinite().all():
                index = int(sums.isfinite().long().argmin())
                broken, point = ~one[index].isfinite(), points[index]
                where = self.describe(point.draw(point.scalars.new_zeros(1, point.inputs))[0])
                if not self.panel.is_trajectory:
                    raise NotFinite(f"The simulator returned NaN or infinity near {where}.")
                step = int(broken.any(dim=3).flatten(0, 1).any(dim=0).long().argmax()) + 1
                raise NotFinite(
                    f"A simulated path explodes: it is NaN or infinite at step {step:,}, with "
                    f"{where}."
                )
        return outcomes

    def run(
        self,
        block: Block,
        members: Tensor,
        u: Tensor,
        w: Tensor,
        draws: Tensor,
        rounding: Tensor | None = None,
    ) -> Tensor:
        """(runs, length, width), 0 where nothing was seen. Run i is of `members[i]` in the block,
        at `u[i]`, and takes row `draws[i]` of `w` and of `rounding`."""
        numbers = _TRAJECTORY_NUMBERS if self.panel.is_trajectory else _ROW_NUMBERS
        covariates = 0 if block.context is None else block.context.shape[2]
        chunk = max(numbers // (w.shape[1] * max(w.shape[2], self.panel.width, covariates)), 1)
        chunk = min(chunk, _MOST_TRAJECTORIES) if self.panel.is_trajectory else chunk
        rounding = w.new_zeros(len(w), len(self.integers)) if rounding is None else rounding
        outcomes = u.new_empty(len(u), *block.observed.shape[1:])
        for at in (slice(first, first + chunk) for first in range(0, len(u), chunk)):
            context = [] if block.context is None else [block.context[members[at]]]
            outcomes[at] = self._call(u[at], w[draws[at]], rounding[draws[at]], context)
        return outcomes if block.seen.all() else outcomes.masked_fill_(~block.seen[members], 0)

    def _call(self, u: Tensor, w: Tensor, rounding: Tensor, context: list[Tensor]) -> Tensor:
        problem, width, (runs, steps, _) = self.problem, self.panel.width, w.shape
        if self.panel.is_trajectory:
            theta = self.theta(u[:, None], 1, rounding)
            if (dt := self.panel.observations.step) is not None:
                theta["dt"] = u.new_full((runs,), dt)
        else:
            theta = self.theta(u[:, None], steps, rounding.repeat_interleave(steps, dim=0))
            w, context = w.flatten(0, 1), [one.flatten(0, 1) for one in context]
        wanted = tuple(w.shape[:-1])
        self.simulations += len(w)
        outcomes = call(problem.simulate, problem.backend, w, theta, *context)
        if (shape := tuple(outcomes.shape)) != (*wanted, width) and (shape, width) != (wanted, 1):
            axes = "batch, burn_in + steps" if self.panel.is_trajectory else "batch"
            raise SimulatorError(
                f"The simulator returned shape {shape}, but the observations have {width} "
                f"column(s), which needs shape {wanted if width == 1 else (*wanted, width)}: "
                f"({axes}{', columns' * (width > 1)}). data.columns picks the columns."
            )
        return outcomes.reshape(runs, steps, width)[:, problem.burn_in :]
