import numpy as np
import pytest
import torch
from scipy import stats

from ana_cli.solvers.deconvolution import Evidence


@pytest.mark.parametrize("k", [1, 2, 5])
def test_posteriors_are_those_of_the_normal_convolution(k):
    rng = np.random.default_rng(k)
    y, means = rng.normal(size=(2, 3, k))
    noises, spreads = (root @ root.transpose(0, 2, 1) for root in rng.normal(size=(2, 3, k, 2 * k)))
    precisions = np.linalg.inv(noises)
    evidence = Evidence(torch.tensor(precisions), torch.tensor((precisions @ y[..., None])[..., 0]))
    found = evidence.posteriors((torch.ones(3).double(), *map(torch.tensor, (means, spreads))))
    for part, row in np.ndindex(3, 3):
        chance, mean, covariance = (one[part, row].numpy() for one in found)
        total = spreads[part] + noises[row]
        gain = spreads[part] @ np.linalg.inv(total)
        at_zero = stats.multivariate_normal.logpdf(y[row], cov=noises[row])
        exact = stats.multivariate_normal.logpdf(y[row], means[part], total)
        assert chance == pytest.approx(exact - at_zero)
        np.testing.assert_allclose(mean, means[part] + gain @ (y[row] - means[part]))
        np.testing.assert_allclose(covariance, gain @ noises[row])
