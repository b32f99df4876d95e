"""How far a learnt law may be off, as replicates of it that the data would allow as well."""

from dataclasses import dataclass

from torch import Tensor

REPLICATES = 199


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
