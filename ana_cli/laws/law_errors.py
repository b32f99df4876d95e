"""How far a learnt law may be off, as replicates of it that the data would allow as well.

Every method gives its errors in this form, and every band and interval of a law comes from it.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ana_cli.laws.copula import quantile_table
from ana_cli.laws.mixture import Mixture

REPLICATES = 199
PLACES, OUTERMOST = 129, 3.5  # at which a distribution function is taken, by their normal scores
NUDGE = 1e-5  # of an error, for a linear change


@dataclass(frozen=True)
class LawErrors:
    """In free coordinates."""

    quantiles: Tensor  # (REPLICATES, k, levels), at BOOTSTRAP_LEVELS
    covariance: Tensor  # (k, k), of the law itself
    mean_errors: Tensor  # (REPLICATES, k)
    covariance_errors: Tensor  # (REPLICATES, k, k)
    # Of scalars that were fitted along with it: their covariance, and as columns the directions in
    # which the law can make up for them. None if the checks are to find their errors.
    of_scalars: Tensor | None = None
    flat: Tensor | None = None
    # For a law of few parameters, (k, 2 + k): whether the data leave an entry's mean, its spread
    # or a correlation unbounded. None if the replicates show that themselves.
    unbounded: Tensor | None = None

    @classmethod
    def linearised(cls, law: Mixture, nudged: list[Mixture], samples: Tensor) -> "LawErrors":
        """From laws that have each moved by NUDGE times an error, and draws of `law` or its like.

        It is linear in the distribution functions, which unlike quantiles do not jump over a gap.
        """
        scores = samples.new_tensor(np.linspace(-OUTERMOST, OUTERMOST, PLACES))
        places = samples.quantile(torch.special.ndtr(scores), dim=0).T
        here = law.marginal_shares(places), *law.moments()
        there = zip(*((one.marginal_shares(places), *one.moments()) for one in nudged), strict=True)
        shares, means, covariances = (
            (torch.stack(some) - at) / NUDGE for some, at in zip(there, here, strict=True)
        )
        rows = (torch.special.ndtr(scores) + shares).transpose(0, 1).cpu().numpy()
        columns = zip(places.cpu().numpy(), rows, strict=True)
        quantiles = np.stack([quantile_table(*column) for column in columns], axis=1)
        return cls(places.new_tensor(quantiles), here[2], means, covariances)
