"""From a record to one of SciPy's laws."""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import numpy as np
from scipy import stats

from ana_cli.errors import InputError
from ana_cli.validation.values import is_number, suggestion

SCIPY, JOINT = "scipy.", "joint_normal"  # the first opens any of SciPy's own names
FAMILIES: dict[str, Callable[..., Any]] = {
    "normal": lambda mean, std: stats.norm(mean, std),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "halfnormal": lambda scale: stats.halfnorm(scale=scale),
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "loguniform": lambda low, high: stats.loguniform(low, high),
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "inverse_gamma": lambda shape, scale: stats.invgamma(shape, scale=scale),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "beta": lambda a, b: stats.beta(a, b),
    "cauchy": lambda location, scale: stats.cauchy(location, scale),
    "halfcauchy": lambda scale: stats.halfcauchy(scale=scale),
    "student": lambda df, location, scale: stats.t(df, location, scale),
    "laplace": lambda location, scale: stats.laplace(location, scale),
    "loglaplace": lambda mu, scale: stats.loglaplace(1 / scale, scale=np.exp(mu)),
    "poisson": lambda rate: stats.poisson(rate),
}


def laws_of(key: str, record: Any, length: int) -> list[Any]:
    """One for each entry. A parameter is one number for all, or a list with one for each."""
    if not (isinstance(record, Mapping) and isinstance(family := record.get("family"), str)):
        raise InputError(f"{key} must be a law, as in {{family: normal, mean: 0, std: 1}}.")
    make, needed, optional = _maker(key, family)
    given = {name: value for name, value in record.items() if name != "family"}
    if not set(needed) <= given.keys() <= {*needed, *optional}:
        raise InputError(
            f"{key} is {family}, which takes {', '.join([*needed, *optional])}, but it has "
            f"{', '.join(map(str, given)) or 'none'}."
        )
    columns = {name: numbers(f"{key}.{name}", value, length) for name, value in given.items()}
    with np.errstate(all="ignore"):
        laws = [make(**{name: one[j] for name, one in columns.items()}) for j in range(length)]
        if not all(np.isfinite(law.ppf([0.25, 0.75])).all() for law in laws):
            shown = ", ".join(f"{name}={value}" for name, value in given.items())
            raise InputError(f"There is no {family} law with {shown}. Correct {key}.")
    return laws


def joint_normal(key: str, record: Mapping[str, Any], length: int) -> tuple[np.ndarray, np.ndarray]:
    """Its mean, and a root of its covariance."""
    rows = record.get("covariance")
    if record.keys() != {"family", "mean", "covariance"} or not isinstance(rows, list):
        raise InputError(f"{key} is {JOINT}, which takes mean, and covariance as a list of rows.")
    table = np.array([numbers(f"{key}.covariance", row, length) for row in rows])
    is_square = table.shape == (length, length) and np.isfinite(table).all()
    if not (is_square and np.allclose(table, table.T) and np.linalg.eigvalsh(table)[0] > 0):
        raise InputError(f"{key}.covariance must be positive definite, and {length} by {length}.")
    return numbers(f"{key}.mean", record["mean"], length), np.linalg.cholesky(table)


def numbers(key: str, value: Any, length: int) -> np.ndarray:
    own = value if isinstance(value, list) else [value]
    if len(own) not in (1, length) or not all(map(is_number, own)):
        wanted = f", or a list of {length}" * (length > 1)
        raise InputError(f"{key} must be a number{wanted}, but is {value!r}.")
    return np.broadcast_to(np.array(own, float), length)


def shape_names(law: Any) -> list[str]:
    return list((law.shapes or "").replace(",", " ").split())


def _maker(key: str, family: str) -> tuple[Callable[..., Any], list[str], list[str]]:
    if family in FAMILIES:
        return FAMILIES[family], list(signature(FAMILIES[family]).parameters), []
    law = vars(stats).get(family.removeprefix(SCIPY)) if family.startswith(SCIPY) else None
    if not isinstance(law, stats.rv_continuous | stats.rv_discrete):
        raise InputError(
            f"{key}.family is {family!r}.{suggestion(family, [*FAMILIES])} Choose from: "
            f"{', '.join([*FAMILIES, JOINT])}, or one of SciPy's, as {SCIPY}triang."
        )
    return law, shape_names(law), ["loc", "scale"][: 1 + isinstance(law, stats.rv_continuous)]
