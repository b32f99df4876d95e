"""The runs of a sweep, drawn over one another."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ana_cli.plots import shapes
from ana_cli.plots.marginals import draw_cumulative, draw_density_line, draw_marginal, law_window
from ana_cli.plots.sheet import BLACK, MOST_PANELS, PALETTE, Sheet, log_scale, shorten
from ana_cli.plots.training import draw_level, draw_line
from ana_cli.result import Result
from ana_cli.runs.folder import traced_names
from ana_cli.runs.replicates import Pool
from ana_cli.runs.sweep_tables import setting_text
from ana_cli.runs.sweeps import SweepRun, telling_keys

_DASHES = ("-", "--", "-.")
_MOST_NAMED = len(PALETTE) * len(_DASHES)
_UNNAMED = {"color": "#C8C8C8", "linewidth": 0.7, "zorder": 1, "label": "Other runs"}
_TRUTH = {"color": BLACK, "linestyle": ":", "zorder": 4, "label": "Truth"}
_EXACT = {"color": BLACK, "linestyle": (0, (7, 3)), "zorder": 4, "label": "Exact MLE"}


@dataclass(frozen=True)
class _Line:
    result: Result
    style: dict[str, Any]


def comparison_sheets(runs: list[SweepRun], pools: list[Pool]) -> Iterator[Sheet]:
    """Each problem has sheets of its own: one's `sigma` is not another's."""
    by_problem: dict[str, list[SweepRun]] = {}
    for run in runs:
        if not run.has_failed:
            by_problem.setdefault(str(_problem(run.result).get("name")), []).append(run)
    counts = Counter[str]()
    for problem, own in by_problem.items():
        for sheet in _overlays(_lines(own)):
            counts[sheet.name] += 1
            sheet.name += f"_{counts[sheet.name]}" * (counts[sheet.name] > 1)
            if len(by_problem) > 1:
                sheet.figure.axes[0].set_title(shorten(problem, 24), loc="left")
            yield sheet
    if pooled := [(pool, name) for pool in pools for name in pool.quantiles()]:
        yield _bands(pooled[: MOST_PANELS // 2], name_the_run=len(pools) > 1)


def _overlays(lines: list[_Line]) -> Iterator[Sheet]:
    if scalars := dict.fromkeys(name for line in lines for name in traced_names(line.result)):
        yield _traces(lines, list(scalars)[: MOST_PANELS // 2])
    if laws := dict.fromkeys(name for line in lines for name in line.result.samples):
        yield _laws(lines, list(laws)[: MOST_PANELS // 2])


def _lines(runs: list[SweepRun]) -> list[_Line]:
    """The best runs get a style and a name. In a grid, colour and dashes follow one key each."""
    main = [run for run in runs if not run.is_replicate] or runs
    named = sorted(main, key=lambda run: run.rank or math.inf)[:_MOST_NAMED]
    keys = telling_keys(named)
    cells = {run.name: [setting_text(run, key) for key in keys] for run in named}
    named.sort(key=lambda run: (cells[run.name], len(run.name), run.name))
    firsts = list(dict.fromkeys(tuple(cells[run.name][:1]) for run in named))
    rests = list(dict.fromkeys(tuple(cells[run.name][1:]) for run in named))
    is_grid = len(firsts) <= len(PALETTE) and len(rests) <= len(_DASHES)
    is_grid &= len({tuple(cell) for cell in cells.values()}) == len(named)
    lines = []
    for index, run in enumerate(named):
        cell = cells[run.name]
        dash, colour = divmod(index, len(PALETTE))
        if is_grid:
            dash, colour = rests.index(tuple(cell[1:])), firsts.index(tuple(cell[:1]))
        words = [_setting_label(run, key) for key in keys if key in run.settings]
        label = shorten(f"Run {run.name}" + ": " * bool(words) + ", ".join(words), 46)
        style = {"color": PALETTE[colour], "linestyle": _DASHES[dash], "label": label}
        lines.append(_Line(run.result, style | {"linewidth": 1.2}))
    return lines + [_Line(run.result, _UNNAMED) for run in runs if run.name not in cells]


def _setting_label(run: SweepRun, key: str) -> str:
    if key in ("problem.name", "method", "loss", "optimizer"):
        return setting_text(run, key)
    return f"{key.removeprefix('problem.')}={setting_text(run, key)}"


def _traces(lines: list[_Line], names: list[str]) -> Sheet:
    """By time as well as by iteration, since iterations differ in cost."""
    sheet = _sheet_with_key("parameters", len(names))
    for name in names:
        having = [line for line in lines if name in traced_names(line.result)]
        results = [line.result for line in having]
        for column, label in (("iteration", "Iteration"), ("seconds", "Seconds")):
            axes = sheet.panel(label, name, whole_x=column == "iteration")
            for line in having:
                metrics = line.result.metrics
                draw_line(axes, metrics[column], metrics[name], **line.style)
            _draw_shared(axes, [result.truth.get(name) for result in results], _TRUTH)
            exact = [result.reference.get(name) for result in results]
            _draw_shared(axes, [one.estimate for one in exact if one], _EXACT)
            _leave_out_runaways(axes, len(having))
            lengths = [result.metrics[column].max(initial=0) for result in results]
            if 0 < 20 * min(lengths) < max(lengths):
                log_scale(axes, "x")
        sheet.skip()
    _draw_key(sheet)
    return sheet


def _leave_out_runaways(axes: Axes, runs: int) -> None:
    """A trace far from most others would flatten them. Lines after the runs' are levels."""
    lines = [shapes.finite(line.get_ydata()) for line in axes.get_lines()]
    traces = [line for line in lines[:runs] if len(line)]
    if len(traces) < 3:
        return
    centre = np.median([trace[-1] for trace in traces])
    reaches = np.array([np.abs(trace - centre).max() for trace in traces])
    is_near = reaches <= 20 * max(np.median(reaches), abs(centre) / 10)
    if far := int((~is_near).sum()):
        shown = np.concatenate([*compress(traces, is_near), *lines[runs:]])
        axes.set_ylim(shapes.window(np.array([shown.min(), shown.max()])))
        axes.set_title(f"{far} of {runs} runs leave the view", loc="right")


def _laws(lines: list[_Line], names: list[str]) -> Sheet:
    sheet = _sheet_with_key("distributions", len(names))
    for name in names:
        having = [line for line in lines if name in line.result.samples]
        ends = np.array([law_window(line.result, name) for line in having])
        view = shapes.window(np.array([ends.min(), ends.max()]))
        curves = [(line.result.samples[name], line.style) for line in having]
        truths = [line.result._diagnostics.true_samples.get(name) for line in having]
        problems = (_problem(line.result) for line in having)
        laws = {repr((one.get("law"), one.get("default_law"))) for one in problems}
        if truths[0] is not None and len(laws) == 1 and all(one is not None for one in truths):
            curves.append((truths[0], _TRUTH))
        left, right = sheet.panel(name, "Density"), sheet.panel(name, "Cumulative probability")
        for draws, style in curves:
            draw_density_line(left, draws, view, **style)
            draw_cumulative(right, draws, view, **style)
        sheet.skip()
    _draw_key(sheet)
    return sheet


def _bands(pooled: list[tuple[Pool, str]], name_the_run: bool) -> Sheet:
    sheet = Sheet("bootstrap", "", 2 * len(pooled), columns=2)
    for pool, name in pooled:
        result = pool.first.result
        found = replace(result._diagnostics, bootstrap_quantiles=pool.quantiles())
        if name in result.samples:
            title = f"Run {shorten(pool.first.name, 12)}: " * (name_the_run or not pool.main)
            draw_marginal(sheet, replace(result, _diagnostics=found), name, title)
    return sheet


def _problem(result: Result) -> dict[str, Any]:
    problem = result._config.get("problem")
    return problem if isinstance(problem, dict) else {}


def _draw_shared(axes: Axes, values: list[float | None], style: dict[str, Any]) -> None:
    """One level for all the runs would mislead where theirs differ."""
    known = {value for value in values if value is not None}
    if len(known) == 1:
        draw_level(axes, known.pop(), **style)


def _sheet_with_key(name: str, rows: int) -> Sheet:
    return Sheet(name, "", 3 * rows, columns=3)


def _draw_key(sheet: Sheet) -> None:
    """In the empty third column."""
    entries: dict[str, Line2D] = {}
    for axes in sheet.figure.axes:
        for line in axes.get_lines():
            entries.setdefault(str(line.get_label()), line)
    sheet.figure.legend(
        list(entries.values()),
        list(entries),
        loc="upper left",
        bbox_to_anchor=(0.67, 1),
        borderaxespad=1.5,
        handlelength=3.5,
        fontsize=9 if len(entries) <= 18 else 7.5,
    )
