"""The plain formats of a run folder. Reading any of them runs no code and follows no reference."""

import io
import json
import math
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import yaml

from ana_cli import __version__
from ana_cli.errors import InputError

FORMAT_VERSION = 3

Parsed = TypeVar("Parsed")


def read_file(path: Path, parse: Callable[[bytes], Parsed]) -> Parsed:
    """Parse a file of a run, and turn whatever is wrong with it into a message."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is missing. Restore it from a copy, or run the fit again.")
        return parse(path.read_bytes())
    except NewerFormatError as error:
        raise InputError(
            f"{path} has format version {error}, and ANA {__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade ANA to open it."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    except (ValueError, OverflowError, RecursionError) as error:
        raise damaged(path, " ".join(str(error).split())[:200]) from error


def damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is damaged: {cause.rstrip('.')}. Restore it from a copy, or run the fit again."
    )


class NewerFormatError(Exception):
    """Carries the version found, for `read_file` to name."""


def json_bytes(record: Mapping[str, Any]) -> bytes:
    """Strict JSON, headed by the format version, with null for what is not finite."""
    versioned = {"format_version": FORMAT_VERSION} | _plain(record, keep_infinite=False)
    return json.dumps(versioned, indent=2, allow_nan=False).encode() + b"\n"


def parse_json(data: bytes) -> dict[str, Any]:
    record = json.loads(data)
    version = record.pop("format_version", None) if isinstance(record, dict) else None
    if type(version) is not int or version < 1:
        raise ValueError("it has no valid format_version")
    if version > FORMAT_VERSION:
        raise NewerFormatError(version)
    return record


def yaml_bytes(config: Mapping[str, Any]) -> bytes:
    plain = _plain(config, keep_infinite=True)
    return yaml.safe_dump(plain, sort_keys=False, allow_unicode=True).encode()


def parse_yaml(data: bytes) -> Any:
    """Plain YAML: `${...}` stays text, and tags and aliases are refused."""
    try:
        for event in yaml.parse(data, Loader=yaml.SafeLoader):
            # A few nested aliases expand to more than any memory holds.
            if isinstance(event, yaml.AliasEvent) or getattr(event, "tag", None):
                raise ValueError("it uses YAML tags or aliases")
        return _plain(yaml.safe_load(data), keep_infinite=True)
    except yaml.YAMLError as error:
        raise ValueError(error) from error


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for key, array in arrays.items():
            # ZipInfo's fixed date makes equal arrays give equal files.
            with archive.open(zipfile.ZipInfo(f"{key}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
    return stream.getvalue()


def parse_npz(data: bytes) -> dict[str, np.ndarray]:
    arrays = {}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > len(data):
                raise ValueError("it unpacks to more than its size, which ANA's files never do")
            for entry in archive.infolist():
                with archive.open(entry) as member:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                arrays[entry.filename.removesuffix(".npy")] = array
    except Exception as error:  # zipfile and NumPy's header parser raise a dozen kinds
        raise ValueError(str(error) or type(error).__name__) from error
    return arrays


def _plain(value: Any, *, keep_infinite: bool) -> Any:
    """Rebuild `value` from dicts, lists, text, numbers and None alone."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item, keep_infinite=keep_infinite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, keep_infinite=keep_infinite) for item in value]
    if isinstance(value, float):
        return value if keep_infinite or math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)
