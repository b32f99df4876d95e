"""Simulated units, each with its own theta, from runs that the ledger pays for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ana_cli.blackbox.ledger import Ledger
from ana_cli.blackbox.protocol import SEEDS, Request
from ana_cli.costly.layout import Layout
from ana_cli.errors import SimulatorError, describe_failure
from ana_cli.noise import Noise
from ana_cli.problem import Problem
from ana_cli.unknowns.space import Space

CPU = torch.device("cpu")


@dataclass(frozen=True)
class Sample:
    units: np.ndarray
    u: Tensor  # (copies, units, unknowns)
    outcomes: Tensor  # (copies, their rows, width); NaN where a run failed or nothing was seen
    ok: Tensor  # (copies, units): no run of it failed

    @classmethod
    def joined(cls, samples: list["Sample"]) -> "Sample":
        """Of the same units."""
        parts = zip(*((one.u, one.outcomes, one.ok) for one in samples), strict=True)
        return cls(samples[0].units, *map(torch.cat, parts))

    def __getitem__(self, copies: slice) -> "Sample":
        return Sample(self.units, self.u[copies], self.outcomes[copies], self.ok[copies])


class Sampler:
    def __init__(self, problem: Problem, layout: Layout, ledger: Ledger) -> None:
        self.problem, self.layout, self.ledger = problem, layout, ledger
        self.space = Space(problem, CPU)
        self.observed = torch.tensor(layout.observations.outcomes, dtype=torch.float64, device=CPU)
        # Kept for an interpolant: each request with its output, or None.
        self.history: list[tuple[Request, np.ndarray | None]] | None = []

    def requests(self, theta: dict[str, Tensor], sites: np.ndarray, seeds: Any) -> list[Request]:
        given = {site: self.layout.given(site) for site in set(sites.tolist())}
        rows = zip(*(values.tolist() for values in theta.values()), strict=True)
        requests = []
        for values, site, seed in zip(rows, sites.tolist(), seeds.tolist(), strict=True):
            own, (context, dt, steps) = dict(zip(theta, values, strict=True)), given[site]
            if dt is not None:
                own["dt"] = dt
            requests.append(Request(own, seed, context, steps))
        return requests

    def run(self, requests: list[Request]) -> list[np.ndarray | None]:
        outputs = self.ledger.run(requests, self.layout.faults)
        if self.history is not None:
            self.history += zip(requests, outputs, strict=True)
        return outputs

    def run_at(self, u: Tensor, sites: np.ndarray, noise: Noise) -> list[np.ndarray | None]:
        """One run for each row of u."""
        theta = self.space.theta(u[:, None], 1, noise.normal(len(u), len(self.space.integers)))
        return self.run(self.requests(theta, sites, _seeds(noise, len(u))))

    def draw(self, u: Tensor, units: np.ndarray, noise: Noise, fresh: int | None = None) -> Sample:
        """Beyond the `fresh` copies, the rest repeat the randomness of the last of those."""
        layout, copies = self.layout, len(u)
        (sites, owners), fresh = layout.sites(units), fresh or copies
        source = np.r_[np.arange(fresh), np.arange(fresh - copies, 0) % fresh]
        seeds = _seeds(noise, fresh * len(sites)).reshape(fresh, -1)[source].ravel()
        rounding = noise.at("rounding").normal(fresh * len(units), len(self.space.integers))
        rounding = rounding.unflatten(0, (fresh, -1))[source][:, owners].flatten(0, 1)
        theta = self.space.theta(u[:, owners].flatten(0, 1)[:, None], 1, rounding)
        requests = self.requests(theta, np.tile(sites, copies), seeds)
        x = torch.from_numpy(layout.padded(self.run(requests)))

        if self.problem.observe is not None:
            if "dt" in requests[0].theta:
                theta["dt"] = x.new_tensor([one.theta["dt"] for one in requests])
            shape = (*([layout.steps] if layout.steps else []), self.problem.noise_dim)
            w = noise.at("observe").normal(fresh * len(sites), int(np.prod(shape)))
            w = w.unflatten(0, (fresh, -1))[source].view(len(x), *shape)
            x = self._observed_where_finite(x, w, theta)
        rows = layout.rows(units)
        x = x.view(copies, len(sites), -1, self.observed.shape[1])[:, :, self.problem.burn_in :]
        of_row = np.arange(len(units)).repeat(layout.lengths[units])
        if layout.is_trajectory:
            x = x[:, of_row, layout.observations.places[rows]]
        x, unseen = x.view(copies, len(rows), -1), self.observed[rows].isnan()
        faults = (~x.isfinite() & ~unseen).sum(dim=2)
        ok = faults.new_zeros(copies, len(units)).index_add_(1, noise.tensor(of_row), faults) == 0
        return Sample(units, u, x.masked_fill(unseen | ~ok[:, of_row, None], torch.nan), ok)

    def _observed_where_finite(self, x: Tensor, w: Tensor, theta: dict[str, Tensor]) -> Tensor:
        assert self.problem.observe is not None
        ran, width = x.reshape(len(x), -1)[:, 0].isfinite(), self.observed.shape[1]
        outcomes = x.new_full((*w.shape[:-1], width), torch.nan)
        if ran.any():
            some = {name: values[ran] for name, values in theta.items()}
            outcomes[ran] = observed(self.problem.observe, x[ran], w[ran], some, width)
        return outcomes


def observed(
    observe: Callable[..., Any], x: Tensor, w: Tensor, theta: dict[str, Tensor], width: int
) -> Tensor:
    """(batch[, steps], width): the user's `observe`, with its faults put into words."""
    try:
        outcomes = observe(x, w, theta)
    except Exception as error:
        raise SimulatorError(
            f"The function in problem.observe raised {describe_failure(error)}\nIt is called as "
            f"observe(x, w, theta), in torch. x has shape {tuple(x.shape)}, and w "
            f"{tuple(w.shape)}, as problem.noise_dim says. theta holds {', '.join(theta)}."
        ) from error
    wanted = (*w.shape[:-1], width)
    if not isinstance(outcomes, Tensor) or wanted not in (outcomes.shape, (*outcomes.shape, 1)):
        found = tuple(outcomes.shape) if isinstance(outcomes, Tensor) else type(outcomes).__name__
        raise SimulatorError(
            f"The function in problem.observe returned {found}, but the observations have {width} "
            f"column(s), which needs a torch tensor of shape {wanted}."
        )
    return outcomes.double().reshape(wanted)


def _seeds(noise: Noise, count: int) -> np.ndarray:
    return noise.at("seeds").rng().integers(1, SEEDS, count)
