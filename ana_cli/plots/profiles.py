"""The divergence along each scalar, which shows how well the data pin it down."""

from collections.abc import Iterator

import numpy as np

from ana_cli.plots import shapes
from ana_cli.plots.sheet import BLACK, BLUE, GREY, MOST_PANELS, Sheet, first_of, legend
from ana_cli.result import Result

_CHI_SQUARE_95 = 3.841  # with one degree of freedom
_HIGHEST = 20.0  # a steep side would otherwise squash the part near the minimum


def profile_sheets(result: Result) -> Iterator[Sheet]:
    profiles = result._diagnostics.profiles
    names = list(profiles)[:MOST_PANELS]
    if not names:
        return
    caption = (
        "The rise in divergence as one scalar moves from its estimate, on a chi-square scale. "
        "A curve that stays under the dotted line marks values that the data do not rule out."
    )
    sheet = Sheet(
        "divergence", caption + first_of(len(names), len(profiles), "scalars"), len(names)
    )
    for name in names:
        values, rise = shapes.drawable(profiles[name]).T
        order = np.argsort(values)
        axes = sheet.panel(name, "Rise in divergence")
        axes.plot(values[order], rise[order], color=BLUE, marker="o", markersize=3)
        axes.axhline(_CHI_SQUARE_95, color=GREY, linestyle=":", label="95% level")
        for truth in shapes.finite(result.truth.get(name, np.nan)):
            axes.axvline(truth, color=BLACK, linestyle="--", linewidth=1.2, label="Truth")
        known = shapes.finite(rise)
        top = 1.05 * min(_HIGHEST, known.max(initial=1.3 * _CHI_SQUARE_95))
        axes.set_ylim(max(known.min(initial=0), -_HIGHEST) - 0.04 * top, top)
        legend(axes)
    yield sheet
