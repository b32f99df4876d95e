"""Bytes that are kept for later, in memory while they are few and then in a temporary file."""

import os
import tempfile
import weakref
from pathlib import Path
from typing import Any

from ana_cli.runs.atomic import cannot_write

IN_MEMORY = 2**20


class Spool:
    def __init__(self) -> None:
        self._recent, self._path = bytearray(), list[Path]()

    def write(self, data: bytes) -> None:
        self._recent += data
        if len(self._recent) < IN_MEMORY:
            return
        try:
            if not self._path:
                handle, name = tempfile.mkstemp(prefix="ana-runs-")
                os.close(handle)
                self._path.append(Path(name))
                weakref.finalize(self, _remove, Path(name), os.getpid())
            with self._path[0].open("ab") as file:
                file.write(self._recent)
        except OSError as error:
            raise cannot_write(Path(tempfile.gettempdir()), error) from error
        self._recent.clear()

    def __bytes__(self) -> bytes:
        return b"".join([*(path.read_bytes() for path in self._path), self._recent])

    def __reduce__(self) -> tuple[Any, ...]:
        """The file ends with this process, so a copy holds the bytes themselves."""
        return bytes, (bytes(self),)


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        path.unlink(missing_ok=True)
