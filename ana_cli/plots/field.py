"""A random field that is linear in the learnt law: its mean, some draws, and its covariance."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ana_cli.bands import band
from ana_cli.plots.sheet import BLACK, BLUE, GREY, ORANGE, SKY, Sheet, legend, log_scale
from ana_cli.result import Result

_DRAWS = 6
_TRUE: dict[str, Any] = {"color": BLACK, "linestyle": "--"}


@dataclass(frozen=True)
class _Field:
    """Flattened over its places."""

    coefficients: np.ndarray  # (draws, modes)
    modes: np.ndarray  # (modes, places)

    @classmethod
    def of(cls, draws: Mapping[str, np.ndarray], modes: np.ndarray) -> "_Field":
        return cls(np.column_stack(list(draws.values())), modes.reshape(len(modes), -1))

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.coefficients.mean(axis=0) @ self.modes)

    @property
    def root(self) -> np.ndarray:
        """(modes, places), with root' root the covariance."""
        centred = self.coefficients - self.coefficients.mean(axis=0)
        return np.asarray(np.linalg.qr(centred, mode="r") @ self.modes / len(centred) ** 0.5)

    def draws(self, count: int) -> np.ndarray:
        return np.asarray(self.coefficients[:count] @ self.modes)


def field_sheets(result: Result) -> Iterator[Sheet]:
    found = result._diagnostics
    modes = found.field_modes
    if modes is None or not all(np.isfinite(draws).all() for draws in result.samples.values()):
        return
    fields = {"Learnt": _Field.of(result.samples, modes)}
    if found.true_samples.keys() == result.samples.keys():
        fields["Truth"] = _Field.of(found.true_samples, modes)
    learnt, ends = fields["Learnt"], None
    if found.mean_errors is not None:
        ends = band(learnt.mean + found.mean_errors @ learnt.modes)
    sheet = _line(fields, ends) if modes.ndim == 2 else _square(fields, ends, modes.shape[1:])
    _draw_spectrum(
        sheet, fields, [law.determined is False for law in result.distributions.values()]
    )
    yield sheet


def _line(fields: dict[str, _Field], ends: np.ndarray | None) -> Sheet:
    caption = "The field log a: its mean, some draws, its covariance, and the eigenvalues of that."
    sheet, learnt = Sheet("field", caption, 2 + 2 * len(fields)), fields["Learnt"]
    x = np.linspace(0, 1, learnt.modes.shape[1])
    axes = sheet.panel("x", "Mean of log a")
    if ends is not None:
        axes.fill_between(x, *ends, color=ORANGE, alpha=0.4, linewidth=0, label="95% band")
    axes.plot(x, learnt.mean, color=BLUE, label="Learnt")
    if truth := fields.get("Truth"):
        axes.plot(x, truth.mean, label="Truth", **_TRUE)
    legend(axes)
    reach = np.quantile(learnt.draws(2000), [0.025, 0.975], axis=0)
    for name, field in fields.items():
        axes = sheet.panel("x", f"Draws of log a: {name.lower()}")
        axes.fill_between(x, *reach, color=SKY, alpha=0.2, linewidth=0, label="95% of learnt draws")
        axes.plot(x, field.draws(_DRAWS).T, color=BLUE if field is learnt else GREY, linewidth=0.8)
        legend(axes)
    covariances = {name: field.root.T @ field.root for name, field in fields.items()}
    _draw_maps(sheet, "Covariance", covariances, (len(x), len(x)), "x'")
    return sheet


def _square(fields: dict[str, _Field], ends: np.ndarray | None, shape: tuple[int, ...]) -> Sheet:
    caption = (
        "The field log a: its mean with half the width of its 95% band, draws, its covariance with "
        "the centre, and the eigenvalues of the covariance."
    )
    sheet = Sheet("field", caption, 2 * len(fields) + 4 + (ends is not None))
    _draw_maps(sheet, "Mean", {name: field.mean for name, field in fields.items()}, shape)
    if ends is not None:
        _draw_maps(sheet, "Mean", {"half its band": (ends[1] - ends[0]) / 2}, shape)
    draws = {
        f"learnt {j + 1}": one for j, one in enumerate(fields["Learnt"].draws(4 - len(fields)))
    }
    if truth := fields.get("Truth"):
        draws["truth"] = truth.draws(1)[0]
    _draw_maps(sheet, "A draw", draws, shape)
    roots = {name: field.root for name, field in fields.items()}
    centred = {name: root[:, root.shape[1] // 2] @ root for name, root in roots.items()}
    _draw_maps(sheet, "Covariance with the centre", centred, shape)
    return sheet


def _draw_maps(
    sheet: Sheet, title: str, maps: dict[str, np.ndarray], shape: tuple[int, ...], up: str = "y"
) -> None:
    """On one scale. Labelled contours stand in for a colour bar, which a cell has no room for."""
    reach = max(float(np.abs(values).max()) for values in maps.values()) or 1.0
    for name, values in maps.items():
        axes, image = sheet.panel("x", up), values.reshape(shape).T
        place: dict[str, Any] = {"origin": "lower", "extent": (0, 1, 0, 1)}
        axes.imshow(
            image,
            "RdBu_r",
            aspect="auto",
            interpolation="bilinear",
            vmin=-1.3 * reach,
            vmax=1.3 * reach,
            **place,
        )
        if np.ptp(image) > 0:
            lines = axes.contour(image, 5, colors=BLACK, linewidths=0.4, **place)
            axes.clabel(lines, fontsize=7, fmt="%.3g")  # the default drops a common power of ten
        axes.set_title(f"{title}: {name.lower()}")


def _draw_spectrum(sheet: Sheet, fields: dict[str, _Field], is_open: list[bool]) -> None:
    axes: Axes = sheet.panel("Rank", "Eigenvalue of the covariance", whole_x=True)
    for name, field in fields.items():
        values = np.linalg.svd(field.root, compute_uv=False) ** 2 / field.modes.shape[1]
        style = _TRUE if name == "Truth" else {"color": BLUE, "marker": "."}
        axes.plot(np.arange(len(values)) + 1, values, label=name, **style)
    if any(is_open):
        span = len(is_open) - sum(is_open) + 0.5, len(is_open) + 0.5
        axes.axvspan(*span, color=GREY, alpha=0.25, linewidth=0, label="Not determined")
    log_scale(axes)
    legend(axes)
