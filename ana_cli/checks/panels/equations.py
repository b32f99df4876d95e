"""The equations of trajectories or groups, linearised at the estimate, on fresh noise."""

import torch
from torch import Tensor

from ana_cli.checks.equations import Equations
from ana_cli.methods.solved.panel_estimator import PanelEstimator, PanelScore
from ana_cli.moments.calibration import Calibration
from ana_cli.moments.matching import covariance_of_total, scatter, total
from ana_cli.noise import Noise
from ana_cli.solvers.spiked import spikes

SINGLE_PRECISION = 1e-4  # what it leaves in the slopes of a trajectory's summaries


def of_panel(
    estimator: PanelEstimator, point: Tensor, score: PanelScore, known: Calibration, noise: Noise
) -> Equations:
    effort, weights = estimator.effort, score.weights
    copies = estimator.copies(point, known, effort.for_covariance(True), noise.at("copies"))
    simulated = [x @ weights for x in score.summaries(copies)]
    observed = [x @ weights for x in score.observed]
    by_model = covariance_of_total(simulated)
    pairs = zip(observed, simulated, strict=True)
    pieces = torch.cat([(x - y.mean(dim=0)).flatten(0, 2) for x, y in pairs])
    count = max(effort.for_slopes(True, known.draws) // 2, 1)

    def slopes_along(axes: Tensor, multiple: int) -> Tensor:
        def slopes(n: int) -> Tensor:
            draws, keys = multiple * count, noise.at("slope", multiple, n)
            return n * total(
                estimator.changes(score.summaries, point, known, axes / n, draws, keys)
            )

        return (torch.stack([slopes(1), slopes(2)]) @ weights).mT

    def mean(points: Tensor) -> Tensor:
        few = effort.for_slopes(True, 0)
        runs = estimator.simulate(points, known, few, noise.at("afield"))
        found = score.summaries([x.flatten(0, 1) for x in runs])
        return total([x.unflatten(0, (len(points), few)) for x in found]) @ weights

    from_simulations = by_model / effort.for_means(True)
    return Equations(
        total(simulated) - total(observed),
        pieces * len(pieces),
        known.axes,
        slopes_along(known.axes, 1),
        slopes_along,
        _from_data(by_model, scatter(simulated), pieces) + from_simulations,
        by_model + from_simulations,
        torch.zeros_like(by_model),
        mean,
        known.units,
        is_smooth=False,
        rounding=SINGLE_PRECISION,
    )


def _from_data(by_model: Tensor, of_pieces: Tensor, pieces: Tensor) -> Tensor:
    """Larger in the directions where the observed pieces plainly scatter more than the model's."""
    ridge = (1e-9 * of_pieces.diagonal() + 1e-200).diag()
    root = torch.linalg.cholesky(of_pieces + ridge)
    white = torch.linalg.solve_triangular(root, (pieces - pieces.mean(dim=0)).T, upper=False)
    return by_model + root @ spikes(white @ white.T, len(pieces), least=1) @ root.T - of_pieces
