"""The log-likelihood of each unit: its rows' densities, integrated over all that it hides.

A unit hides its draw of the law, and a lone row also its further noises. Under a mixture there is
an integral for each component. Nodes stay where they are in the law's coordinates as the parameters
move a little, so a change in the law alone needs no simulation.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ana_cli.density.branches import Branches, invert_branches
from ana_cli.density.inversion import HeldRows
from ana_cli.density.quadrature import USUAL, Proposal, adapted, moments, rule_for
from ana_cli.density.structure import NoDensity, Structure
from ana_cli.laws.copula import Copula
from ana_cli.laws.mixture import Mixture
from ana_cli.laws.shapes import OwnParameters
from ana_cli.laws.state import Unknowns
from ana_cli.noise import Noise
from ana_cli.solvers.normal import log_normal
from ana_cli.sources.source import Batch, Source
from ana_cli.units.records import Records

PRECISION = 3e-5  # of the ends of an interval of z, times the root of the number of values
ROUGH_TOLERANCE = 1e-3  # where no difference will be taken
DRAWING_TOLERANCE = 0.03  # as PRECISION, for a sampler: the total then errs by about as much
_FITTED_DRAWS = 16
_RUNS_AT_ONCE = 2**16  # of several points: fewer calls, while the arrays stay small


@dataclass(frozen=True)
class Evaluation:
    """An integral is that of one unit under one component, numbered component by component."""

    unknowns: Unknowns
    proposal: Proposal
    places: Tensor  # (integrals, nodes, k)
    log_weights: Tensor  # (integrals, nodes): the rule's
    conditional: Tensor  # (integrals, nodes): the log-likelihood, given the node
    branches: Branches  # by component, row and node
    by_unit: Tensor


class Likelihood:
    def __init__(self, source: Source, structure: Structure, records: Records) -> None:
        if source.units.is_panel and structure.latent:
            raise NoDensity(
                "each row of a group has further noise to average out (one of ana_cli.draws may "
                "replace it)"
            )
        self.source, self.structure, self.records = source, structure, records
        self.is_rough = False  # the proof may find that its integrands have kinks or long tails
        self._entries = len(source.problem.distributions)
        self.dimension = self._entries + len(structure.latent)
        self._tolerance = PRECISION / math.sqrt(max(records.values, 1))

    def total(self, by_unit: Tensor) -> Tensor:
        return (by_unit * self.records.unit_counts).sum(dim=-1)

    def at(
        self,
        unknowns: Unknowns,
        start: Proposal | None = None,
        level: int = USUAL,
        is_rough: bool = False,
    ) -> Evaluation:
        """The nodes are adapted from `start`, or from the law itself."""

        def log_integrand(places: Tensor, integrals: Tensor) -> Tensor:
            found = self._conditional([unknowns], places, integrals, ROUGH_TOLERANCE)[0][0]
            return found + self._log_prior(unknowns, places, integrals)

        prior = self._prior(unknowns)
        is_usable = start is not None and len(start.means) == len(prior.means)
        proposal = adapted(log_integrand, start if start and is_usable else prior)
        rule = rule_for(self.dimension, level, self.source.device)
        places, log_weights = proposal.places(rule), proposal.log_weights(rule)
        tolerance = ROUGH_TOLERANCE if is_rough else self._tolerance
        (conditional,), branches = self._conditional([unknowns], places, None, tolerance)
        by_unit = self._summed(conditional + log_weights + self._log_prior(unknowns, places))
        return Evaluation(unknowns, proposal, places, log_weights, conditional, branches, by_unit)

    def totals(self, points: list[Unknowns], start: Evaluation) -> Tensor:
        """At points far apart, and less closely. Without integrals they share their calls."""
        if self.dimension:
            each = (self.at(one, start.proposal, is_rough=True) for one in points)
            return torch.stack([self.total(one.by_unit) for one in each])
        found = [
            self._conditional([points[j] for j in some], start.places, None, ROUGH_TOLERANCE)[0]
            for some in self.in_batches(
                start, torch.arange(len(points), device=start.places.device)
            )
        ]
        return self.total(torch.cat(found)[..., 0])

    def at_each(self, u: Tensor) -> Tensor:
        """The total at each row of u, for lone rows without a law. All share their calls."""
        records, count = self.records, self.records.units
        rule = rule_for(self.dimension, USUAL, u.device)
        tolerance = DRAWING_TOLERANCE / math.sqrt(max(records.values, 1))

        def log_integrand(places: Tensor, integrals: Tensor) -> Tensor:
            at = integrals.repeat_interleave(places.shape[1])
            w, rows = u.new_zeros(len(at), self.source.noise_dim), at % count
            w[:, self.structure.latent] = places.flatten(0, 1)
            censored = None if records.censored is None else records.censored[rows]
            runs = HeldRows(u[at // count], w, records.rows[rows], records.observed[rows], censored)
            found = invert_branches(self.source, self.structure, runs, tolerance)
            logs = found.log_terms(censored).logsumexp(dim=1).view(places.shape[:2])
            return logs.nan_to_num(-math.inf, -math.inf, -math.inf) + log_normal(places)

        every = torch.arange(len(u) * count, device=u.device)
        means = u.new_zeros(len(every), self.dimension)
        if not self.dimension:
            return self.total(log_integrand(means[:, None], every).view(len(u), count))
        proposal = adapted(log_integrand, Proposal(means, (1 + means).diag_embed()))
        terms = log_integrand(proposal.places(rule), every) + proposal.log_weights(rule)
        return self.total(terms.logsumexp(dim=1).view(len(u), count))

    def defensive(self, here: Evaluation, nodes: int, noise: Noise) -> Tensor:
        """By unit, from so many draws of the prior and of the proposal (Hesterberg, 1995). That
        misses no mode or kink, and the units' errors are independent."""
        both, count = (self._prior(here.unknowns), here.proposal), len(here.places)
        z = noise.even_normal(count * nodes, self.dimension).view(count, nodes, -1)
        places = torch.cat([one.means[:, None] + z @ one.factors.mT for one in both], dim=1)
        drawn = torch.stack([one.log_density(places) for one in both]).logsumexp(dim=0)
        (logs,), _ = self._conditional([here.unknowns], places, None, ROUGH_TOLERANCE)
        return self._summed(logs + self._log_prior(here.unknowns, places) - drawn) - math.log(nodes)

    def near(self, here: Evaluation, points: list[Unknowns]) -> Tensor:
        """(points, units), on the same nodes."""
        scalars = torch.stack([point.scalars for point in [here.unknowns, *points]])
        distinct, kinds = (
            scalars.unique(dim=0, return_inverse=True)
            if scalars.numel()
            else (scalars[:1], scalars.new_zeros(len(scalars)).long())
        )
        found = here.by_unit.new_empty(len(points), len(here.by_unit))
        for some in self.in_batches(here, torch.arange(len(distinct), device=kinds.device)):
            some = some[some != kinds[0]]
            moved = [Unknowns(one, here.unknowns.law) for one in distinct[some]]
            by_kind = (
                dict(zip(some.tolist(), self.moved(here, moved)[0], strict=True)) if moved else {}
            )
            by_kind[int(kinds[0])] = here.conditional
            for index, kind in enumerate(kinds[1:].tolist()):
                if kind in by_kind:
                    prior = self._log_prior(points[index], here.places)
                    found[index] = self._summed(by_kind[kind] + here.log_weights + prior)
        return found

    def in_batches(self, here: Evaluation, points: Tensor) -> tuple[Tensor, ...]:
        return points.split(max(_RUNS_AT_ONCE // here.branches.roots.low.numel(), 1))

    def moved(self, here: Evaluation, points: list[Unknowns]) -> tuple[Tensor, Branches]:
        """The conditional log-likelihoods and the roots at points close by, point by point."""
        runs = torch.arange(len(here.branches.cuts), device=self.source.device)
        near = here.branches if len(points) == 1 else here.branches[runs.repeat(len(points))]
        return self._conditional(points, here.places, None, self._tolerance, near)

    def shares(self, here: Evaluation) -> Tensor:
        """(units, components * nodes): each node's share of its unit's posterior."""
        terms = here.conditional + here.log_weights + self._log_prior(here.unknowns, here.places)
        return self._by_unit(terms).softmax(dim=1).nan_to_num(0)

    def posterior(self, here: Evaluation) -> tuple[Tensor, Tensor]:
        """The mean and covariance of the draw behind each group, or each lone row."""
        means, covariances = moments(
            self.shares(here), self._draws(here.unknowns, self._by_unit(here.places))
        )
        at = slice(None) if self.source.units.is_panel else self.records.of_row
        return means[at], covariances[at]

    def own_parameters(self, here: Evaluation) -> OwnParameters:
        """Under a normal law."""
        source, (means, covariances) = self.source, self.posterior(here)
        owners = torch.repeat_interleave(torch.tensor(source.units.lengths, device=source.device))
        law = self._base(here.unknowns)
        assert law is not None
        centre, covariance = law.moments()
        inverse = torch.linalg.inv(factor := torch.linalg.cholesky(covariance))
        sizes, turns = torch.linalg.eigh(inverse @ covariances @ inverse.T)
        covariances = (turns * sizes.clamp(1e-12, 1 - 1e-6)[:, None]) @ turns.mT
        w = Noise((0,), source.device).balanced_normal(_FITTED_DRAWS, source.noise_dim)
        rows = torch.arange(len(owners), device=owners.device)
        u = torch.cat([here.unknowns.scalars.expand(len(rows), -1), means[owners]], dim=1)
        runs = [source.unchecked(u, Batch(one.expand(len(rows), -1), rows)) for one in w]
        fitted = torch.stack(runs).mean(dim=0)
        return OwnParameters(centre, factor, (means - centre) @ inverse.T, covariances, fitted)

    def runs(
        self, points: list[Unknowns], places: Tensor, integrals: Tensor | None = None
    ) -> HeldRows:
        """By point, integral, row and node."""
        records, nodes = self.records, places.shape[1]
        owners, rows = self._rows_of(len(places), integrals)
        latent = places[owners].flatten(0, 1).repeat(len(points), 1)
        rows = rows.repeat_interleave(nodes).repeat(len(points))
        u = torch.stack([point.scalars for point in points])
        if len(points) > 1 or self._entries:
            u = u.repeat_interleave(len(rows) // len(points), dim=0)
            u = torch.cat([u, self._draws(points[0], latent)], dim=1)
        w = latent.new_zeros(len(rows), self.source.noise_dim)
        w[:, self.structure.latent] = latent[:, self._entries :]
        censored = None if records.censored is None else records.censored[rows]
        return HeldRows(u, w, records.rows[rows], records.observed[rows], censored)

    def _rows_of(self, count: int, integrals: Tensor | None) -> tuple[Tensor, Tensor]:
        """For each row of these integrals: its integral's place among them, and its record."""
        places = torch.arange(count, device=self.source.device)
        units = (places if integrals is None else integrals) % self.records.units
        if self.records.units == len(self.records.rows):
            return places, units
        lengths = self.records.lengths[units]
        shifts = self.records.lengths.cumsum(0)[units] - lengths.cumsum(0)
        owners = places.repeat_interleave(lengths)
        return owners, torch.arange(len(owners), device=owners.device) + shifts[owners]

    def _conditional(
        self,
        points: list[Unknowns],
        places: Tensor,
        integrals: Tensor | None,
        tolerance: float,
        near: Branches | None = None,
    ) -> tuple[Tensor, Branches]:
        runs = self.runs(points, places, integrals)
        branches = invert_branches(self.source, self.structure, runs, tolerance, near)
        owners, rows = self._rows_of(len(places), integrals)
        logs = branches.log_terms(runs.censored).logsumexp(dim=1).view(len(points), len(rows), -1)
        logs = logs.nan_to_num(-math.inf, -math.inf, -math.inf) * self.records.powers[rows, None]
        return logs.new_zeros(len(points), *places.shape[:2]).index_add_(1, owners, logs), branches

    def _base(self, unknowns: Unknowns) -> Mixture | None:
        law = unknowns.law
        if law is not None and not isinstance(law, Mixture | Copula):
            raise NoDensity("a network's law has no density")
        return Mixture(law.weights, law.means, law.factors) if law else None

    def _draws(self, unknowns: Unknowns, places: Tensor) -> Tensor:
        law, own = unknowns.law, places[..., : self._entries]
        return law.mapped(own.flatten(0, -2)).view_as(own) if isinstance(law, Copula) else own

    def _prior(self, unknowns: Unknowns) -> Proposal:
        law, k = self._base(unknowns), self._entries
        count = 1 if law is None else len(law.weights)
        means = unknowns.scalars.new_zeros(count, self.dimension)
        factors = (1 + means).diag_embed()
        if law is not None:
            means[:, :k], factors[:, :k, :k] = law.means, law.factors
        return Proposal(*(x.repeat_interleave(self.records.units, dim=0) for x in (means, factors)))

    def _log_prior(self, unknowns: Unknowns, places: Tensor, at: Tensor | None = None) -> Tensor:
        logs, law = log_normal(places[..., self._entries :]), self._base(unknowns)
        if law is None:
            return logs
        at = torch.arange(len(places), device=places.device) if at is None else at
        kinds = at // self.records.units
        inverse = torch.linalg.inv(law.factors)
        z = (places[..., : self._entries] - law.means[kinds, None]) @ inverse[kinds].mT
        levels = law.weights.log() + inverse.diagonal(dim1=1, dim2=2).log().sum(dim=1)
        return logs + log_normal(z) + levels[kinds, None]

    def _by_unit(self, by_integral: Tensor) -> Tensor:
        """From (integrals, nodes, ...) to (units, components * nodes, ...)."""
        return by_integral.unflatten(0, (-1, self.records.units)).transpose(0, 1).flatten(1, 2)

    def _summed(self, terms: Tensor) -> Tensor:
        return self._by_unit(terms).logsumexp(dim=1)
