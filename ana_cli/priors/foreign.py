"""From SciPy's and torch's laws to records, so that no run folder holds a pickle."""

from typing import Any

import numpy as np
from scipy import stats

from ana_cli.errors import InputError
from ana_cli.priors.families import JOINT, SCIPY, shape_names

# By torch's class: the family, and for each of its parameters torch's attribute.
_TORCH = {
    "Normal": ("normal", {"mean": "loc", "std": "scale"}),
    "LogNormal": ("lognormal", {"mu": "loc", "sigma": "scale"}),
    "HalfNormal": ("halfnormal", {"scale": "scale"}),
    "Uniform": ("uniform", {"low": "low", "high": "high"}),
    "Exponential": ("exponential", {"rate": "rate"}),
    "Gamma": ("gamma", {"shape": "concentration", "rate": "rate"}),
    "Chi2": ("gamma", {"shape": "concentration", "rate": "rate"}),
    "InverseGamma": ("inverse_gamma", {"shape": "concentration", "scale": "rate"}),
    "Weibull": ("weibull", {"shape": "concentration", "scale": "scale"}),
    "Beta": ("beta", {"a": "concentration1", "b": "concentration0"}),
    "Cauchy": ("cauchy", {"location": "loc", "scale": "scale"}),
    "HalfCauchy": ("halfcauchy", {"scale": "scale"}),
    "StudentT": ("student", {"df": "df", "location": "loc", "scale": "scale"}),
    "Laplace": ("laplace", {"location": "loc", "scale": "scale"}),
    "Poisson": ("poisson", {"rate": "rate"}),
    "Gumbel": (f"{SCIPY}gumbel_r", {"loc": "loc", "scale": "scale"}),
    "Pareto": (f"{SCIPY}pareto", {"b": "alpha", "scale": "scale"}),
    "MultivariateNormal": (JOINT, {"mean": "loc", "covariance": "covariance_matrix"}),
}


def record_of(key: str, law: Any) -> Any:
    if isinstance(law, dict):
        return law
    kinds = [one.__name__ for one in type(law).__mro__ if one.__module__.startswith("torch.")]
    if "Independent" in kinds:
        return record_of(key, law.base_dist)
    if kinds and kinds[0] in _TORCH:
        family, names = _TORCH[kinds[0]]
        return {"family": family} | {own: getattr(law, at).tolist() for own, at in names.items()}
    if type(law).__name__ == "multivariate_normal_frozen":
        return {"family": JOINT, "mean": law.mean.tolist(), "covariance": law.cov.tolist()}
    own = getattr(law, "dist", None)
    if own is not None and type(vars(stats).get(getattr(own, "name", ""))) is type(own):
        given = dict(zip([*shape_names(own), "loc", "scale"], law.args, strict=False)) | law.kwds
        numbers = {name: np.asarray(value).tolist() for name, value in given.items()}
        return {"family": SCIPY + own.name} | numbers
    raise InputError(
        f"{key} is a {type(law).__name__}, which cannot be recorded as data. Give a frozen law of "
        f"scipy.stats, as in norm(0, 1), its multivariate_normal, or torch's {', '.join(_TORCH)}."
    )
