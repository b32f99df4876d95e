"""Read the user's own YAML file of settings."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from ana_cli.errors import InputError


def read_settings(path: Path) -> Iterator[tuple[str, Any]]:
    """The file's values, by dotted key."""
    try:
        with path.open("rb") as stream:
            mapping = yaml.load(stream, _Loader)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Correct --config.") from error
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from error
    if not isinstance(mapping, dict):
        raise InputError(f"{path} must hold a mapping of settings, such as `loss: kl`.")
    return _flatten(mapping)


class _Loader(yaml.SafeLoader):
    """YAML without its surprises: `no`, `on` and dates stay text, and keys cannot repeat."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise yaml.MarkedYAMLError(None, None, f"{key.value} is repeated", key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)
_Loader.add_constructor(
    "tag:yaml.org,2002:bool",
    lambda loader, node: {"true": True, "false": False}.get(node.value.lower(), node.value),
)


def _flatten(mapping: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in mapping.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
