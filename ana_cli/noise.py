"""All the randomness of a fit, as a function of its seed and a key.

No generator carries state from one iteration to the next, so a resumed fit draws what an
undisturbed one would. Numbers are drawn on the CPU, and are the same on every device.
"""

import math
import zlib
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor

_BITS = 30  # of torch's Sobol points
_SOBOL_COLUMNS = 256  # later columns gain little and are slow to scramble
_LARGEST_CACHED = 2**21


@dataclass(frozen=True)
class Noise:
    """A source of draws. Equal keys give equal draws: branch with `at` for fresh ones."""

    keys: tuple[int, ...]
    device: torch.device

    def at(self, *keys: int | str) -> "Noise":
        numbers = (zlib.crc32(key.encode()) if isinstance(key, str) else key for key in keys)
        return Noise((*self.keys, *numbers), self.device)

    def rng(self) -> np.random.Generator:
        # NumPy pads a seed with zeros, so without the length, keys (1,) and (1, 0) would agree.
        return np.random.default_rng([len(self.keys), *self.keys])

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.as_tensor(array, device=self.device)

    def normal(self, size: int, columns: int) -> Tensor:
        return self.tensor(self.rng().standard_normal((size, columns)))

    def even_normal(self, size: int, columns: int) -> Tensor:
        """Standard normal rows from shifted Sobol points: each run of 2^k rows is stratified."""
        rng, even = self.rng(), min(columns, _SOBOL_COLUMNS)
        if even == 0:
            return self.normal(size, 0)
        sobol = _cached_sobol if size * even <= _LARGEST_CACHED else _sobol
        shifted = sobol(size, even) ^ rng.integers(2**_BITS, size=even, dtype=np.int32)
        draws = torch.special.ndtri(self.tensor((shifted + 0.5) / 2**_BITS))
        if even == columns:
            return draws
        return torch.cat([draws, self.tensor(rng.standard_normal((size, columns - even)))], dim=1)

    def even_sets(self, sets: int, size: int, columns: int) -> Tensor:
        """(sets, size, columns): as `even_normal`, but the sets are independent of each other."""
        if not 0 < columns <= _SOBOL_COLUMNS:
            return self.normal(sets * size, columns).view(sets, size, columns)
        shifts = self.rng().integers(2**_BITS, size=(sets, 1, columns), dtype=np.int32)
        shifted = _cached_sobol(size, columns) ^ shifts
        return torch.special.ndtri(self.tensor((shifted + 0.5) / 2**_BITS))

    def even_box(self, size: int, columns: int) -> Tensor:
        """Uniform with variance 1, evenly spread, and in no order that a context could share."""
        points = math.sqrt(12) * (torch.special.ndtr(self.even_normal(size, columns)) - 0.5)
        return self.at("order").shuffled(points)

    def shuffled(self, rows: Tensor) -> Tensor:
        return rows[self.tensor(self.rng().permutation(len(rows)))]

    def antithetic_normal(self, blocks: int, size: int, columns: int) -> Tensor:
        """(blocks, size, columns): in each block, a run of Sobol points and their negatives."""
        half = self.even_normal(blocks * (size // 2), columns).view(blocks, size // 2, columns)
        return torch.cat([half, -half], dim=1)

    def balanced_normal(self, size: int, columns: int) -> Tensor:
        """A few rows with the mean and variance of a normal, and from 8 rows its kurtosis.

        Columns are uncorrelated if there are enough rows. They serve for estimates of low moments:
        their tails are too thin to stand in for simulations.
        """
        half = self.even_normal(size // 2, columns)
        sizes = self.tensor(_balanced_sizes(size // 2))
        half = half.sign() * sizes[half.abs().argsort(dim=0).argsort(dim=0)]
        if 1 < columns <= size // 4:
            left, _, right = torch.linalg.svd(half, full_matrices=False)
            half = left @ right * math.sqrt(len(half))
        return torch.cat([half, -half])


@lru_cache
def _balanced_sizes(count: int) -> np.ndarray:
    """Quantiles of a normal's size, with the last moved out to make up for the missing tail."""
    sizes = np.array([NormalDist().inv_cdf((1 + (j + 0.5) / count) / 2) for j in range(count)])
    if count > 3:  # solve count (fourth + s^2) = 3 (second + s)^2 for the last square, s
        second, fourth = (np.sum(sizes[:-1] ** power) for power in (2, 4))
        roots = np.roots([count - 3, -6 * second, count * fourth - 3 * second**2])
        sizes[-1] = math.sqrt(roots.max())
    return sizes / np.sqrt(np.mean(sizes**2))


def _sobol(size: int, columns: int) -> np.ndarray:
    with torch.device("cpu"):
        engine = torch.quasirandom.SobolEngine(columns, scramble=True, seed=0)
        points = engine.draw(size, dtype=torch.float64)
    return (points.numpy() * 2**_BITS).clip(max=2**_BITS - 1).astype(np.int32)


_cached_sobol = lru_cache(maxsize=16)(_sobol)
