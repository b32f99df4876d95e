"""The laws that synthetic data draw their varying parameters from."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from ana_cli.errors import InputError
from ana_cli.models.options import Options


def _normal(rng: Generator, size: int, mean: Any, std: Any) -> np.ndarray:
    return rng.normal(float(mean), float(std), size)


def _mixture(rng: Generator, size: int, weights: Any, means: Any, stds: Any) -> np.ndarray:
    if not len(weights) == len(means) == len(stds):
        raise ValueError("weights, means and stds must be lists of one length")
    mode = rng.choice(len(weights), size, p=weights)
    return rng.normal(np.array(means, float)[mode], np.array(stds, float)[mode])


def _exponential(rng: Generator, size: int, rate: Any) -> np.ndarray:
    return rng.exponential(1 / rate, size)


def _f(rng: Generator, size: int, numerator: Any, denominator: Any) -> np.ndarray:
    return rng.f(float(numerator), float(denominator), size)


def _beta(rng: Generator, size: int, a: Any, b: Any) -> np.ndarray:
    return rng.beta(float(a), float(b), size)


def _cauchy(rng: Generator, size: int, location: Any, scale: Any) -> np.ndarray:
    return float(location) + float(scale) * rng.standard_cauchy(size)


def _raised_cosine(rng: Generator, size: int, location: Any, scale: Any) -> np.ndarray:
    # The arcsine of a draw from the semicircle law has a density proportional to cos^2.
    angle = np.arcsin(2 * rng.beta(1.5, 1.5, size) - 1)
    return float(location) + float(scale) * 2 / np.pi * angle


def _joint_normal(rng: Generator, size: int, mean: Any, covariance: Any) -> np.ndarray:
    return rng.multivariate_normal(mean, covariance, size, check_valid="raise", method="cholesky")


def _dirichlet(rng: Generator, size: int, alpha: Any) -> np.ndarray:
    return rng.dirichlet(alpha, size)[:, :-1]  # the last share follows from the others


INDEPENDENT = "independent"
FAMILIES: dict[str, Callable[..., np.ndarray]] = {
    "normal": _normal,
    "mixture": _mixture,
    "exponential": _exponential,
    "f": _f,
    "beta": _beta,
    "cauchy": _cauchy,
    "raised_cosine": _raised_cosine,
    "joint_normal": _joint_normal,
    "dirichlet": _dirichlet,
}


def listed_names(law: Mapping[str, Any], key: str) -> list[str]:
    """The list of parameter names under `key`, or an empty one."""
    names = law.get(key) or []
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise InputError(f"problem.law.{key} must be a list of parameter names, but is {names!r}.")
    return names


def draw(
    law: Mapping[str, Any], names: list[str], size: int, rng: Generator
) -> dict[str, np.ndarray]:
    """`size` joint draws of `names`. Those listed under `absolute` lose their sign."""
    family = Options({"family": law.get("family")}, {"family": None}, "problem.law")
    if family.choice("family", (*FAMILIES, INDEPENDENT)) == INDEPENDENT:
        return _draw_independent(law, names, size, rng)
    sampler = FAMILIES[law["family"]]
    keys = list(inspect.signature(sampler).parameters)[2:]
    allowed = dict.fromkeys(["name", "family", "parameters", "absolute", *keys])
    options = Options(law, allowed, "problem.law")
    for key in keys:
        if not options.is_set(key):
            raise InputError(f"A {law['family']} law needs problem.law.{key}.")
    arguments = {key: options[key] for key in keys}
    try:
        draws = sampler(rng, size, **arguments).reshape(size, -1)
        if not np.isfinite(draws).all():
            raise ValueError("its draws are not finite")
    except (ValueError, TypeError, ArithmeticError) as error:
        shown = ", ".join(f"{key}={value}" for key, value in arguments.items())
        raise InputError(
            f"There is no {law['family']} law with {shown}: {error}. Correct problem.law."
        ) from None
    if draws.shape[1] != len(names):
        raise InputError(
            f"problem.law draws {draws.shape[1]} number(s) a row, but is to give "
            f"{', '.join(names)}. Choose another law, or set problem.values for the others."
        )
    absolute = listed_names(law, "absolute")
    if stray := [name for name in absolute if name not in names]:
        raise InputError(f"problem.law.absolute lists {stray[0]}, which the law does not draw.")
    return {
        name: np.abs(column) if name in absolute else column.copy()
        for name, column in zip(names, draws.T, strict=True)
    }


def _draw_independent(
    law: Mapping[str, Any], names: list[str], size: int, rng: Generator
) -> dict[str, np.ndarray]:
    """Each name from its own law. The last of the `marginals` serves all further names."""
    allowed = dict.fromkeys(["name", "family", "parameters", "marginals"])
    options = Options(law, allowed, "problem.law")
    marginals = options["marginals"]
    if not (isinstance(marginals, list) and {type(one) for one in marginals} == {dict}):
        raise options.refusal("marginals", "a list of laws, each with its family")
    return {
        name: draw(marginals[min(index, len(marginals) - 1)], [name], size, rng)[name]
        for index, name in enumerate(names)
    }
