"""checkpoints/NNNNNN.pt: a fit's state as plain tensors and containers, numbered as written."""

import io
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ana_cli import __version__
from ana_cli.errors import InputError
from ana_cli.runs.atomic import write_atomically
from ana_cli.runs.formats import FORMAT_VERSION

CHECKPOINTS = "checkpoints"
KEPT = 3


@dataclass(frozen=True)
class Checkpoint:
    """A fit's state, and what must be unchanged for it to go on."""

    state: dict[str, Any]
    simulator_digest: str
    settings: dict[str, Any]  # those that decide the answer, by dotted key


def save(folder: Path, checkpoint: Checkpoint) -> None:
    """Add a checkpoint, and only then drop the oldest."""
    import torch

    stream = io.BytesIO()
    torch.save({"format_version": FORMAT_VERSION, **vars(checkpoint)}, stream)
    earlier = newest_first(folder)
    number = int(earlier[0].stem) + 1 if earlier else 1
    write_atomically(folder / CHECKPOINTS / f"{number:06d}.pt", stream.getvalue())
    for path in earlier[KEPT - 1 :]:
        with suppress(OSError):
            path.unlink()


def load_newest(folder: Path, warn: Callable[[str], None]) -> Checkpoint | None:
    """The newest checkpoint that is whole, if any. `warn` hears of each that is passed over."""
    for path in newest_first(folder):
        if (checkpoint := _load(path)) is not None:
            return checkpoint
        warn(f"{path} is damaged, and is passed over.")
    return None


def newest_first(folder: Path) -> list[Path]:
    paths = [path for path in (folder / CHECKPOINTS).glob("*.pt") if path.stem.isdecimal()]
    return sorted(paths, key=lambda path: int(path.stem), reverse=True)


def _load(path: Path) -> Checkpoint | None:
    import torch

    try:
        data = path.read_bytes()
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    except OSError:
        return None
    try:
        # torch.load ignores the archive's checksums, and would read a flipped bit as a number.
        if zipfile.ZipFile(io.BytesIO(data)).testzip() is not None:
            return None
        record = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
        version = int(record["format_version"])
        if version <= FORMAT_VERSION:
            return Checkpoint(record["state"], record["simulator_digest"], record["settings"])
    except Exception:  # zipfile and the unpickler raise a dozen kinds
        return None
    raise InputError(
        f"{path} has format version {version}, and ANA {__version__} reads up to "
        f"{FORMAT_VERSION}. Upgrade ANA to resume this run."
    )
