"""From what a user types, or writes in a YAML file, to overrides in Hydra's grammar.

Hydra's grammar rejects many file and column names, and reads others as numbers, lists or
interpolations. The keys that hold text are therefore quoted here.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ana_cli.commands.yaml_file import read_settings
from ana_cli.errors import InputError

GROUPS = ("problem", "law", "method", "loss", "optimizer", "experiment", "recipe")
_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")  # these keep Hydra's ${now:...}
_PATHS = ("data.path", "resume", "import_path", "reuse", "problem.directory")
_DATA_TEXTS = ("column", "date_column", "sheet", "start", "end", "encoding", "rows")
_FUNCTIONS = ("problem.simulator", "problem.summaries", "problem.observe")
_OTHER_TEXTS = ("problem.group", "problem.weights", "problem.censored", "scheduler")
_TEXTS = (*_PATHS, *_FUNCTIONS, *_OTHER_TEXTS, *(f"data.{name}" for name in _DATA_TEXTS))
_NAME_LISTS = (
    "data.columns",
    "data.missing",
    "problem.command",
    "problem.context",
    "problem.scalars",
    "problem.distributions",
)
_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")  # YAML 1.1 reads 1e-3 as text


def translate(
    arguments: Sequence[str],
    config_file: Path | None = None,
    *,
    sweep: bool = False,
    of_run: bool = False,
) -> list[str]:
    """Hydra overrides with absolute paths: those of the file, then those of the arguments."""
    overrides = [] if config_file is None else list(_from_file(config_file))
    if "problem.command" in map(key_of, arguments):
        overrides.append(f"++problem.directory={quote(os.getcwd())}")
    overrides += [_from_argument(argument, sweep) for argument in arguments]
    by_key: dict[str, str] = {}
    for override in overrides:
        by_key.pop(key_of(override), None)
        by_key[key_of(override)] = override
    has_problem = of_run or {"problem", "resume"} & by_key.keys()
    if by_key.get("problem.command", "").endswith("command=null"):
        by_key["problem.directory"] = "++problem.directory=null"
    if {"problem.simulator", "problem.command"} & by_key.keys() and not has_problem:
        return ["problem=custom", *by_key.values()]
    return list(by_key.values())


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def quote(text: str) -> str:
    """`text` as a value that Hydra and OmegaConf hand on unchanged."""
    return _quote_for_hydra(re.sub(r"(\\*)\$\{", r"\1\1\\${", text))


def unquote(text: str) -> str:
    """Remove the inner quotes that users of Hydra are used to adding."""
    if len(text) >= 2 and text[0] in "'\"" and text[0] == text[-1]:
        return text[1:-1].replace("\\" + text[0], text[0])
    return text


def unescape_name(name: str) -> str:
    return re.sub(r"__u([0-9a-f]{6})__", lambda match: chr(int(match[1], 16)), name)


def _escape_name(key: str) -> str:
    """Hydra's keys are ASCII, but a parameter may well be named by a Greek letter."""
    if not re.match(r"problem\.(values|bounds|init|shapes|priors)\.", key):
        return key
    return re.sub(r"[^A-Za-z0-9_.]", lambda match: f"__u{ord(match[0]):06x}__", key)


def absolute(path: str, base: Path | None = None) -> str:
    return str((base or Path.cwd()) / os.path.expanduser(path)) if path.strip() else path


def _quote_for_hydra(text: str) -> str:
    # Backslashes are special only before a quote, the closing one included.
    return "'" + re.sub(r"(\\*)('|\Z)", lambda m: 2 * m[1] + (m[2] and "\\'"), text) + "'"


def _from_argument(argument: str, sweep: bool) -> str:
    if argument.startswith("~") and not argument.startswith("~/"):
        return argument  # Hydra's way to delete a key
    name, equals, value = argument.partition("=")
    key = name.lstrip("+")
    if not equals or not key:
        example = f"data.path={argument}" if os.path.isfile(argument) else "seed=1"
        if argument.endswith((".yaml", ".yml")):
            example = f"--config {argument}"
        raise InputError(
            f"{argument!r} is not of the form key=value. Write it as in {example}, and put "
            "quotes around an argument that holds spaces."
        )
    if key in _FOLDERS:
        return f"{key}={_quote_for_hydra(absolute(unquote(value)))}"
    if key.startswith("hydra"):
        return argument
    if key in GROUPS or key == "problem.name":
        return f"{key.removesuffix('.name')}={value}"
    if key in _TEXTS or key in _NAME_LISTS:
        is_one = not sweep or (key in _PATHS and os.path.exists(absolute(value)))
        choices = [value] if is_one else _split(value)
        value = ",".join(_encode(key, _parse_text(key, one), Path.cwd()) for one in choices)
    # Unknown keys are refused later, with a suggestion, so no key needs Hydra's + or ++.
    return f"++{_escape_name(key)}={value}"


def _parse_text(key: str, text: str) -> str | list[str] | None:
    if text == "null":
        return None
    if key in _TEXTS or (key, text) == ("problem.context", "previous"):
        return unquote(text)
    if not text.startswith("["):
        if len(_split(text)) > 1:
            raise InputError(f"{key} is a list. Write it with brackets: {key}=[{text}].")
        return unquote(text) if key == "problem.context" else [unquote(text)]
    if not text.endswith("]"):
        raise InputError(
            f"{key}={text} lacks its closing bracket. Leave out spaces, or put quotes around "
            "the whole argument."
        )
    return [unquote(item.strip()) for item in _split(text[1:-1])] if text[1:-1].strip() else []


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    parts, depth, open_quote = [""], 0, ""
    for char in text:
        if open_quote:
            open_quote = "" if char == open_quote else open_quote
        elif char in "'\"" and parts[-1].rstrip()[-1:] in ("", "[", ","):
            open_quote = char  # elsewhere it is an apostrophe
        elif char in "[(":
            depth += 1
        elif char in "])":
            depth = max(depth - 1, 0)
        elif char == "," and depth == 0:
            parts.append("")
            continue
        parts[-1] += char
    return parts


def _encode(key: str, value: Any, base: Path) -> str:
    """A value in Hydra's grammar. Relative paths start from `base`."""
    if value is None:
        return "null"
    if isinstance(value, list):
        return "[" + ",".join(_encode(key, item, base) for item in value) + "]"
    if isinstance(value, Mapping):
        pairs = (f"{name}:{_encode(key, item, base)}" for name, item in value.items())
        return "{" + ",".join(pairs) + "}"
    text = str(value)
    if key in _PATHS:
        return quote(absolute(text, base))
    if key in _FUNCTIONS:
        place, colon, name = text.rpartition(":")
        return quote(text if names_module(text) else absolute(place, base) + colon + name)
    if key in _TEXTS or key in _NAME_LISTS:
        return quote(text)
    return text if isinstance(value, int | float) or _FLOAT.fullmatch(text) else quote(text)


def names_module(simulator: str) -> bool:
    """Whether the address is package.module:name rather than file.py:name."""
    place = simulator.rpartition(":")[0]
    return not place.endswith(".py") and all(part.isidentifier() for part in place.split("."))


def _from_file(path: Path) -> Iterator[str]:
    path = Path(absolute(str(path)))
    settings = list(read_settings(path))
    if dict(settings).get("problem.command"):
        settings = [("problem.directory", str(path.parent)), *settings]
    for key, value in settings:
        if (key, value) == ("problem.directory", None):
            continue
        if key == "problem.name":  # `problem` cannot be both a choice and a mapping
            key = "problem"
        if key in GROUPS or key == "hydra/launcher":
            yield f"{key}={'null' if value is None else value}"
        elif key in _FOLDERS:
            yield f"{key}={_quote_for_hydra(absolute(str(value), path.parent))}"
        else:
            if key in _FUNCTIONS and value and names_module(str(value)):
                yield f"++import_path={quote(str(path.parent))}"
            yield f"++{_escape_name(key)}={_encode(key, value, path.parent)}"
