"""Replace a flexible law of one number by the simplest that wins the game as well.

The features' means are linear in the law. So they are simulated once in each narrow cell, and any
family is then fitted without the simulator.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ana_cli.laws import selection
from ana_cli.laws.copula import Copula, quantile_table
from ana_cli.laws.law_errors import LawErrors
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.scaling import covariance_of, whitening
from ana_cli.sources.response import RESPONSE
from ana_cli.sources.source import Batch, Source
from ana_cli.summaries.hidden_layer import HiddenLayer
from ana_cli.summaries.law_layer import LawLayers
from ana_cli.summaries.recipes import recipe_for

PLAIN_DRAWS, NOISY_DRAWS = 16, (256, 4096)  # in a cell; the least and the most through noise
COPIES = 32  # simulations for each row, through noise
SAMPLE = 8192
LINEAR = 2.5  # difference steps, over which the scalars may follow the law
SCATTER = 2.0  # standard deviations of what the flexible law gains by chance
SWEEPS = 40
OWN = 2 / 3  # of the weights: the share at which the chi-square is closest to a likelihood ratio


@dataclass(frozen=True)
class ChiSquare:
    """Of whitened features: their means in each cell, and in the data."""

    table: np.ndarray  # (cells, features)
    target: np.ndarray

    def costs(self, masses: np.ndarray) -> np.ndarray:
        return np.asarray(((self.target - masses @ self.table) ** 2).sum(axis=-1))

    def linearised(self, masses: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.table.T @ changes, self.target - masses @ self.table


@dataclass(frozen=True)
class Blended:
    """Lindsay's (1994) blended weight chi-square, whose weights follow the law that it judges.

    Under the flexible law's weights alone, to drop a rare mode would cost too little, and to have
    tails beyond the data too much.
    """

    plain: ChiSquare  # whitened under the flexible law
    fixed: np.ndarray  # the part of the gap's covariance that no law changes
    rows: int

    @classmethod
    def of(cls, plain: ChiSquare, masses: np.ndarray, rows: int) -> "Blended":
        identity = np.eye(len(plain.target))
        within, axes = np.linalg.eigh(identity - _between(plain.table, masses) / rows)
        return cls(plain, (1 - OWN) * identity + OWN * (axes * within.clip(0)) @ axes.T, rows)

    def beside(self, slopes: np.ndarray) -> "Blended":
        """With nuisances of these (features, k) slopes, each N(0, 1), integrated out."""
        return replace(self, fixed=self.fixed + slopes @ slopes.T)

    def __call__(self, masses: np.ndarray) -> ChiSquare:
        table, target = self.plain.table, self.plain.target
        root = np.linalg.cholesky(self.fixed + OWN * _between(table, masses) / self.rows)
        white = np.linalg.inv(root).T
        return ChiSquare(table @ white, target @ white)


def _between(table: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The covariance of the cells' means."""
    masses = np.nan_to_num(masses).clip(0)
    centred = table - masses @ table
    return np.asarray(centred.T * masses @ centred)


def simplest(
    source: Source, unknowns: Unknowns, steps: Tensor, noise: Noise
) -> tuple[Unknowns, LawErrors] | None:
    """None if the data need more than any family offers."""
    scalars, rows, count = unknowns.scalars, source.units.size, len(unknowns.scalars)
    layer, observed = LawLayers(source).build(unknowns, steps, recipe_for(1).neurons, noise)
    batch, inputs = source.batch(SAMPLE, noise.at("sample"), unknowns.inputs)
    if source.units.context is not None:  # stratified draws of the law would follow it
        inputs = noise.at("order").shuffled(inputs)
    u = unknowns.draw(inputs)
    draws = u[:, -1].cpu().numpy()
    edges = selection.cell_edges(draws)
    # The data's own covariance would follow their noise in the tails.
    white, ridge = whitening(covariance_of(layer.simulated(u, batch)), layer.ridge)
    white, freedom = white * rows**0.5, float((1 - ridge).sum())
    table = _cell_means(layer, scalars, noise.tensor(edges), noise.at("cells")) @ white
    plain = ChiSquare(table.cpu().numpy(), (observed.mean(dim=0) @ white).cpu().numpy())
    slopes, linear = np.empty((len(plain.target), 0)), LINEAR * steps[:count]
    if count:
        slopes = (white.T @ layer.mean_slopes(u, batch, count) * linear).cpu().numpy()

    masses = np.histogram(draws, edges)[0] / len(draws)
    blended = Blended.of(plain, masses, rows)
    criteria = blended.beside(slopes)
    fits = selection.fit_families(criteria, edges, masses, source.intervals[-1], rows)
    if not fits[0].cost - criteria(masses).costs(masses) < freedom + SCATTER * (2 * freedom) ** 0.5:
        return None
    shares = selection.averaged(fits, rows)
    gap = plain.target - np.diff(shares) @ plain.table
    move = np.linalg.solve(slopes.T @ slopes + np.eye(count), slopes.T @ gap)
    law = Copula.of(Mixture.normal(u.new_zeros(1), u.new_ones(1, 1)), [(edges, shares)])
    family = fits[0].family.named(source.intervals[-1])
    found = Unknowns(
        scalars + linear * noise.tensor(move), law, (family,), selection.SIMPLEST, len(fits[0].at)
    )

    scales = (source.long_moves(scalars, steps / RESPONSE) / linear).cpu().numpy()
    replicates = selection.replicated(
        fits, blended.beside(slopes * scales), SWEEPS, noise.at("bands").rng()
    )
    mean, variance = selection.moments_of(edges, shares)
    means, variances = selection.moments_of(edges, replicates)
    return found, LawErrors(
        noise.tensor(quantile_table(edges, replicates))[:, None],
        noise.tensor(np.array([[variance]])),
        noise.tensor(means - mean)[:, None],
        noise.tensor(variances - variance)[:, None, None],
    )


def _cell_means(layer: HiddenLayer, scalars: Tensor, edges: Tensor, noise: Noise) -> Tensor:
    source, cells = layer.source, len(edges) - 1
    units, each = source.units, PLAIN_DRAWS
    if source.noise_dim or units.context is not None:
        wanted = np.clip(COPIES * units.size // cells, *NOISY_DRAWS)
        each = 2 ** (int(min(wanted, max(source.largest_batch // cells, 1))).bit_length() - 1)
    normal = noise.even_normal(cells * each, 2 + source.noise_dim).view(cells, each, -1)
    within, places = torch.special.ndtr(normal[..., :2]).unbind(dim=2)
    u = edges[:-1, None].lerp(edges[1:, None], within)[..., None]
    u = torch.cat([scalars.expand(cells, each, -1), u], dim=2)
    rows = units.spread_rows(units.size)[(places * units.size).long().clamp(max=units.size - 1)]
    together = max(SAMPLE // each, 1)
    parts = zip(*(one.split(together) for one in (u, normal[..., 2:], rows)), strict=True)
    sums = (
        layer.simulated(at.flatten(0, 1), Batch(w.flatten(0, 1), lenders.flatten()))
        for at, w, lenders in parts
    )
    return torch.cat([one.view(-1, each, one.shape[1]).mean(dim=1) for one in sums])
