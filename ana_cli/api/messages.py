"""Messages name config keys, as in problem.bounds.x. A Python user reads them as arguments."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from ana_cli.errors import AnaError
from ana_cli.observations import Observations
from ana_cli.result import Result
from ana_cli.settings import DataSettings, ProblemSettings

# A field of ProblemSettings is the argument of its own name, and one of DataSettings is an entry
# of data_options, except for these.
_ARGUMENTS = {
    "data.path": "data",
    "data.column": "columns",
    "data.columns": "columns",
    "data.dt": "dt",
    "solved.components": "components",
    "solved.max_iterations": "max_iterations",
    "alternating.max_iterations": "max_iterations",
}
_NOT_ARGUMENTS = ("name", "model", "simulator", "command", "directory", "law", "default_law")
_PHRASES = {
    "problem.command": "the command",
    "true or false": "True or False",
    "[low,high]": "(low, high)",
    "[0,null]": "(0, None)",
    "[a,b]": '["a", "b"]',
    "null": "None",
    "sweep: -m ": "run ana-train -m ",
}
_LITERALS = {"null": "None", "true": "True", "false": "False", "...": "..."}
# Quoted names, and the lines that `describe_failure` cites, are the user's own text.
_USERS_TEXT = r'"[^"\n]*"|(?<!\w)\'[^\'\n]*\'|^  .*, line \d+: .*'
_VALUE = r"""\[[^\]\n]*\]|'[^'\n]*'|"[^"\n]*"|\.\.\.|[^\s,;()]*[^\s,;().:]"""
_START, _END = r"(?<![\w./\\-])", r"(?![\w/\\-]|\.\w)"  # so that data.start.csv stays a file


class Wording:
    """Rewrites messages. `renamed` gives further keys an argument of their own."""

    def __init__(self, renamed: Mapping[str, str] | None = None) -> None:
        self.names: Sequence[str] = ()  # of parameters, which may hold spaces or dots
        fields = [key for key in vars(ProblemSettings()) if key not in _NOT_ARGUMENTS]
        self._arguments = (
            {f"problem.{key}": key for key in fields}
            | {f"data.{key}": f"data_options.{key}" for key in vars(DataSettings())}
            | _ARGUMENTS
            | dict(renamed or {})
        )

    def __call__(self, text: str) -> str:
        name = "|".join([*map(re.escape, sorted(self.names, key=len, reverse=True)), r"\w+"])
        keys = "|".join(map(re.escape, self._arguments))
        phrases = "|".join(map(re.escape, _PHRASES))
        pattern = (
            rf"{_USERS_TEXT}"
            rf"|{_START}(?P<key>{keys})(?:(?:(?<=values)|(?<=bounds)|(?<=init)|(?<=options)"
            rf"|(?<=shapes)|(?<=priors))\.(?P<name>(?:{name})(?:\[\d+\])?))?{_END}(?:=(?P<value>{_VALUE}))?"
            rf"|{_START}(?P<choice>method|loss|optimizer|device|checks)=(?P<chosen>\w+)"
            rf"|{_START}(?P<phrase>{phrases})(?:(?<!\w)|{_END})"
        )
        return re.sub(pattern, self._replace, text, flags=re.MULTILINE)

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except AnaError as error:
            error.args = (self(str(error)),)
            raise

    def reword_notes(self, observations: Observations) -> None:
        summary = observations.summary
        if "notes" in summary:
            summary["notes"] = [self(note) for note in summary["notes"]]

    def reword_result(self, result: Result) -> None:
        result.message = self(result.message)
        result.warnings = [self(warning) for warning in result.warnings]
        for law in result.distributions.values():
            law.family_reason = law.family_reason and self(law.family_reason)
        if result.fit is not None:
            result.fit = replace(result.fit, misfit=[self(one) for one in result.fit.misfit])

    def _replace(self, found: re.Match[str]) -> str:
        if found["phrase"]:
            return _PHRASES[found["phrase"]]
        if found["choice"]:
            return f"{found['choice']}={_literal(found['chosen'])}"
        if not found["key"]:
            return found[0]
        argument, _, entry = self._arguments[found["key"]].partition(".")
        entry = entry or found["name"]
        if found["value"]:
            value = _literal(found["value"], is_pair=argument == "bounds")
            return f'{argument}={{"{entry}": {value}}}' if entry else f"{argument}={value}"
        if entry:
            return f'{argument}["{entry}"]'
        is_subject = re.search(r"(^|[.:] |\n)$", found.string[: found.start()])
        return argument if is_subject else f"{argument}="


def _literal(value: str, *, is_pair: bool = False) -> str:
    """A value in the command line's grammar, as Python writes it."""
    if value.startswith("["):
        items = [item.strip() for item in value[1:-1].split(",") if item.strip()]
        if is_pair:
            return f"({', '.join(_LITERALS.get(item, item) for item in items)})"
        return f"[{', '.join(map(_literal, items))}]"
    if value in ("True", "False", "None") or re.fullmatch(r"-?[\d.]+(e[-+]?\d+|/\d+)?", value):
        return value
    return _LITERALS.get(value) or '"{}"'.format(value.strip("'\""))
