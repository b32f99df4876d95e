"""report.html: one page that needs no other file and no network."""

from base64 import b64encode
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined

from ana_cli.plots.sheet import Sheet
from ana_cli.result import Result
from ana_cli.runs import wording
from ana_cli.runs.formats import yaml_bytes


def render_report(
    result: Result, sections: dict[str, list[Sheet]], *, in_notebook: bool = False
) -> str:
    """A whole page, or for a notebook a part of one."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["plain"] = wording.printable
    environment.filters["base64"] = lambda data: b64encode(data).decode()
    template = files("ana_cli.plots").joinpath("report.html.jinja").read_text(encoding="utf-8")
    tables = (wording.estimate_table(result), wording.distribution_table(result))
    return environment.from_string(template).render(
        in_notebook=in_notebook,
        title=_title(result._config),
        verdict=wording.verdict(result),
        warnings=result.warnings,
        data_notes=notes if isinstance(notes := result.data.get("notes"), list) else [],
        cost=wording.cost(result),
        tables=[table for table in tables if table.rows],
        notes=wording.table_notes(result),
        sections=sections,
        data={
            key: _brief(value)
            for key, value in result.data.items()
            if value is not None and key != "notes"
        },
        config=yaml_bytes(result._config).decode() if result._config else "",
        versions=result._versions,
    )


def _title(config: dict[str, Any]) -> str:
    problem = config.get("problem")
    name = problem.get("name") if isinstance(problem, dict) else None
    return f"ANA fit: {name}" if name else "ANA fit"


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{key}: {_brief(item)}" for key, item in value.items()]
    if isinstance(value, list):
        more = f", … ({len(value)} in all)" if len(value) > 12 else ""
        return ", ".join(map(_brief, value[:12])) + more or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
