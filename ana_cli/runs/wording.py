"""A result in words and tables. The terminal and the report show the same ones."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ana_cli.result import Distribution, Estimate, Result
from ana_cli.runs.folder import traced_names
from ana_cli.vectors import spans

_MOST_LISTED = 6
AS_A_STEP = """\
A function that makes whole paths hides its state, so ANA can neither show it nor go on from it.
Write one step,
    def step(state, w, theta):
        level = state["level"] + theta["drift"] * w[:, 0]
        return {"level": level}, level + theta["noise"] * w[:, 1]
and fit it with each state's first value, as in problem.state.level=0."""
QUANTILES = {"0.05": "5%", "0.5": "Median", "0.95": "95%"}
_LIKELIHOODS = {
    "density": "the exact likelihood",
    "filter": "a particle filter's likelihood",
    "learnt": "a learnt likelihood",
    "summaries": "a normal likelihood of the fit's summaries",
}
_STOPPED = {
    "converged": "Converged",
    "max_iterations": "Not converged",
    "interrupted": "Interrupted",
    "failed": "Failed",
}


@dataclass(frozen=True)
class Verdict:
    tone: str  # good, unchecked, caution or bad
    headline: str
    details: list[str]


@dataclass(frozen=True)
class TextTable:
    header: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, rows: list[dict[str, str]]) -> "TextTable":
        """Rows with the same keys. A column that is empty throughout is dropped."""
        header = [key for key in (rows[0] if rows else ()) if any(row[key] for row in rows)]
        return cls(header, [[row[key] for key in header] for row in rows])


def verdict(result: Result) -> Verdict:
    """How far to trust a result, the gravest matter first."""
    tone, headline = _headline(result)
    details = [f"{_STOPPED[result.status]}: {result.message}"]
    if result.fit is not None:
        p_value = f"p = {result.fit.p_value:.2g}"
        details.append(
            f"Fit check passed ({p_value}): it cannot tell simulations from the observations."
            if result.fit.adequate
            else f"Fit check failed ({p_value}): simulations differ from the observations."
        )
        details += [f"Misfit: {place}" for place in result.fit.misfit]
    return Verdict(tone, headline, details)


def law_estimates(result: Result) -> dict[str, Estimate]:
    """The means, spreads and correlations of a law, unless it has too many to list."""
    found: dict[str, Estimate] = {}
    if not _lists_moments(result):
        return found
    for name, law in result.distributions.items():
        if law.mean_estimate and law.std_estimate:
            found |= {f"mean of {name}": law.mean_estimate, f"std of {name}": law.std_estimate}
    for name, law in result.distributions.items():
        for other, value in (law.correlations or {}).items():
            if f"corr of {other}, {name}" not in found:
                found[f"corr of {name}, {other}"] = value
    return found


def _lists_moments(result: Result) -> bool:
    laws = result.distributions.values()
    return len(laws) <= _MOST_LISTED or any(law.correlations for law in laws)


def estimate_table(result: Result) -> TextTable:
    estimates = result.parameters | law_estimates(result)
    if not estimates:  # a run that was killed has only its metrics
        traces = {name: result.metrics[name] for name in traced_names(result)}
        last = {name: number(trace[-1]) for name, trace in traces.items() if len(trace)}
        return TextTable.of([{"Parameter": name, "Last value": last[name]} for name in last])
    titles = (
        ("Median", "Std. dev.", "95% credible")
        if result.sampler
        else ("Estimate", "Std. error", "95% interval")
    )
    return TextTable.of(
        [
            {
                "Parameter": name,
                titles[0]: number(value.estimate, _digits(value)),
                titles[1]: _stderr(value),
                titles[2]: _interval(value),
                "Truth": number(result.truth.get(name), _digits(value)),
                "Exact MLE": with_error(result.reference.get(name)),
                "Identified": "no" if value.identified is False else "",
            }
            for name, value in estimates.items()
        ]
    )


def distribution_table(result: Result) -> TextTable:
    rows = []
    for name, law in result.distributions.items():
        digits = digits_to_resolve(law.mean, law.std)
        cells = {"mean": number(law.mean, digits), "std": number(law.std, 3)}
        if not _lists_moments(result):
            for key, value in (("mean", law.mean_estimate), ("std", law.std_estimate)):
                cells[key] += f" ({number(value.stderr, 2)})" if value and value.stderr else ""
        cells |= {level: _quantile(law, level, digits) for level in QUANTILES}
        row = {"Distribution": name}
        for key, text in cells.items():
            row[QUANTILES.get(key, key.title())] = f"{text}?" if key in law.arbitrary else text
        row["Unresponsive"] = f"{law.unresponsive_mass:.1%}" if law.unresponsive_mass else ""
        row["Determined"] = "no" if law.determined is False else ""
        rows.append(row)
    return TextTable.of(rows)


def table_notes(result: Result) -> list[str]:
    """The likelihood, and what the less obvious cells of the two tables mean."""
    laws = result.distributions.values()
    notes = [result.likelihood_note] if result.likelihood_note else []
    if (value := result.log_likelihood) is not None:
        error = result.log_likelihood_stderr or 0
        own = f"{value:.2f}" + f" ({number(error, 2)})" * (error >= 0.005)
        notes.append(f"Log-likelihood {own}, AIC {result.aic:.2f}, BIC {result.bic:.2f}.")
    if (sampler := result.sampler) is not None:
        why = f" There is no exact one: {sampler.note}." if sampler.note else ""
        how = _LIKELIHOODS.get(sampler.likelihood, sampler.likelihood)
        notes.append(
            f"Posterior medians and credible intervals, from {sampler.draws:,} draws by {how}.{why}"
        )
        notes += ["The law's figures are estimates without a prior."] * bool(laws)
    if result.log_evidence is not None:
        notes.append(
            f"Log-evidence {result.log_evidence:.2f} ({number(result.log_evidence_stderr, 2)})."
        )
    if result.runs and result.runs.route_note:
        notes.append(result.runs.route_note)
    if (searches := result.searches) and searches.count > 1:
        notes.append(f"{searches.found:,} of {searches.count:,} searches ended at this optimum.")
    if any(value.stderr is not None for value in result.reference.values()):
        notes.append("Exact MLE: in brackets, its standard error if the model is true.")
    chosen: dict[tuple[str, str | None], list[str]] = {}
    for name, law in result.distributions.items():
        if law.family:
            chosen.setdefault((law.family, law.family_reason), []).append(name)
    for (family, reason), names in chosen.items():
        notes.append(f"Law of {listed(spans(names))}: {family} ({reason}).")
    if not _lists_moments(result) and any(law.mean_estimate for law in laws):
        notes.append("Mean and Std: in brackets, their standard errors.")
    if any(law.quantiles_ci95 for law in laws):
        notes.append("Quantiles: in brackets, their 95% intervals.")
    if any(law.unresponsive_mass for law in laws):
        notes.append(
            "Unresponsive: the share of mass where the simulator no longer responds. "
            "The data do not say where that mass lies."
        )
    if any(law.arbitrary for law in laws):
        notes.append("?: the data do not fix it.")
    return notes


def cost(result: Result) -> str:
    """What the fit took, or nothing if it never began."""
    if (runs := result.runs) is not None:
        budget = "" if runs.budget is None else f" of a budget of {runs.budget:,}"
        parts = [f"{runs.count:,} runs{budget}"]
        if runs.reused:
            parts.append(f"{runs.reused:,} reused")
        if (error := runs.interpolant_error) is not None and math.isfinite(error):
            parts.append(f"interpolated to {error:.2g} of the outcomes' spread")
        return ", ".join([*parts, f"{result.seconds:,.2f} s"])
    if not result.iterations:
        return ""
    parts = [f"{result.iterations:,} iteration{'s' * (result.iterations != 1)}"]
    if result.simulations:
        parts.append(f"{result.simulations:,} simulations")
    return ", ".join([*parts, f"{result.total_seconds or result.seconds:,.2f} s"])


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return ""
    if math.isnan(value):
        return "n/a"
    if value == 0 or 10 ** (digits - 1) <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".removesuffix(".")


def with_error(value: Estimate | None) -> str:
    if value is None:
        return ""
    text = number(value.estimate, _digits(value))
    return text if value.stderr is None else f"{text} ({number(value.stderr, 2)})"


def digits_to_resolve(value: float, spread: float | None) -> int:
    """Four significant digits, or as many as keep rounding well below the spread."""
    if not spread or not 0 < abs(value / spread) < math.inf:
        return 4
    return min(15, max(4, math.ceil(math.log10(abs(value / spread))) + 2))


def listed(items: Sequence[str]) -> str:
    return ", ".join(first_few(items))


def first_few(items: Sequence[str]) -> list[str]:
    """Short enough for a line, however many parameters a model has."""
    if len(items) <= _MOST_LISTED + 1:
        return list(items)
    return [*items[:_MOST_LISTED], f"and {len(items) - _MOST_LISTED:,} more"]


def printable(text: object) -> str:
    """Spell out control characters, which could steer a terminal or spoil an SVG file."""
    return "".join(
        ascii(letter)[1:-1]
        if letter != "\n" and unicodedata.category(letter) in ("Cc", "Cs", "Cn")
        else letter
        for letter in str(text)
    )


def _headline(result: Result) -> tuple[str, str]:
    if result.status == "failed":
        return "bad", "The fit failed."
    if result.status == "interrupted":
        return "caution", "The fit was interrupted, so nothing here is final."
    if result.status == "max_iterations" and "search failed" in result.message:
        return "bad", "The search found nothing that reproduces the data."
    if result.status == "max_iterations":
        what = "iterations" if result.runs is None else "runs or iterations"
        return "caution", f"The fit ran out of {what} before it converged."
    if result.fit is not None and not result.fit.adequate:
        return "caution", "The fit converged, but the model does not reproduce the data."
    estimates = result.parameters | law_estimates(result)
    if loose := [name for name, value in estimates.items() if value.identified is False]:
        return "caution", f"The fit converged, but the data do not determine {listed(loose)}."
    if result.undetermined or any(one.determined is False for one in result.distributions.values()):
        return "caution", "The fit converged, but the data determine only part of the law."
    if result.warnings:
        return "caution", "The fit converged, with warnings."
    if result.fit is None:
        return "unchecked", "The fit converged. It was not checked against the data."
    return "good", "The fit converged, and the model is consistent with the data."


def _digits(value: Estimate) -> int:
    return digits_to_resolve(value.estimate, value.stderr)


def _stderr(value: Estimate) -> str:
    if value.stderr is None and value.identified is not None:
        return "unbounded"
    return number(value.stderr, 2)


def _interval(value: Estimate) -> str:
    if value.ci95 is None:
        return ""
    low, high = (number(end, _digits(value) - 1) for end in value.ci95)
    return f"[{low or '-inf'}, {high or 'inf'}]"


def _quantile(law: Distribution, level: str, digits: int) -> str:
    text = number(law.quantiles.get(level), digits)
    if band := (law.quantiles_ci95 or {}).get(level):
        text += f" [{number(band[0], digits - 1)}, {number(band[1], digits - 1)}]"
    return text
