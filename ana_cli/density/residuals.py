"""What the roots say of the fit: quantile residuals, and draws of what was not seen."""

import torch
from torch import Tensor

from ana_cli.density.branches import in_each_branch
from ana_cli.density.likelihood import Evaluation, Likelihood
from ana_cli.noise import Noise
from ana_cli.solvers.normal import mean_waves
from ana_cli.sources.source import Batch

WAVES = 8
_RUNS_AT_ONCE = 2**16  # or their waves set the peak memory of a large fit


def smooth_misfit(likelihood: Likelihood, here: Evaluation) -> float:
    """Neyman's (1937) smooth test that Phi(z) is uniform, as a chi-square over its freedom.

    A value that fixes only an interval gives its cosines' mean there, and nodes count by their
    posterior shares. Both only make the statistic smaller.
    """
    records, branches = likelihood.records, here.branches
    runs = likelihood.runs([here.unknowns], here.places)
    roots, weights = branches.as_seen(runs.censored), branches.log_weights.exp()[..., None]
    low, high = (
        (torch.special.ndtr(end).view(len(runs), weights.shape[1], -1) * weights).sum(dim=1)
        for end in (roots.low, roots.high)
    )
    shares = (_of_runs(likelihood, here) * records.counts[:, None]).flatten()
    parts = zip(*(one.split(_RUNS_AT_ONCE) for one in (shares, low, high)), strict=True)
    totals = torch.stack([torch.tensordot(s, mean_waves(a, b, WAVES), 1) for s, a, b in parts])
    return 2 * float(totals.sum(dim=0).square().mean() / records.counts.sum())


def completed(likelihood: Likelihood, here: Evaluation, noise: Noise) -> Tensor:
    """The observations, with each missing or censored value drawn from the model given the rest."""
    records, source, structure = likelihood.records, likelihood.source, likelihood.structure
    of_row, nodes = records.of_row, here.places.shape[1]
    owners, size = records.owners[of_row], len(of_row)
    levels = torch.special.ndtr(noise.at("choices").normal(size, 2))
    shared = levels[owners if source.units.is_panel else slice(None), 0]
    node = _drawn(likelihood.shares(here)[owners], shared)
    at = (node // nodes * len(records.rows) + of_row) * nodes + node % nodes
    runs, branches = likelihood.runs([here.unknowns], here.places)[at], here.branches[at]
    branch = _drawn(branches.log_terms(runs.censored).softmax(dim=1), levels[:, 1])
    at = torch.arange(size, device=at.device) * structure.branches + branch
    roots = branches.as_seen(runs.censored)[at]
    runs = in_each_branch(structure, runs, branches.cuts)[at]

    v = noise.at("places").normal(*runs.observed.shape)
    for index in structure.latent:  # later columns were inverted at these places
        if structure.owners[index] >= 0:
            v[:, structure.owners[index]] = runs.w[:, index]
    w = (roots.signs * roots.place(v))[:, structure.owners].where(structure.owners >= 0, runs.w)
    is_unseen = runs.observed.isnan()
    if runs.censored is not None:
        is_unseen |= runs.censored[:, None] != 0
    return source(runs.u, Batch(w, runs.rows)).where(is_unseen, runs.observed)


def _of_runs(likelihood: Likelihood, here: Evaluation) -> Tensor:
    """(components, records, nodes): the posterior shares."""
    shares = likelihood.shares(here)[likelihood.records.owners]
    return shares.view(len(shares), -1, here.places.shape[1]).transpose(0, 1)


def _drawn(shares: Tensor, levels: Tensor) -> Tensor:
    return (shares.cumsum(dim=1)[:, :-1] < levels[:, None]).sum(dim=1)
