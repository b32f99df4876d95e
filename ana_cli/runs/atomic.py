"""Writes that leave the old file or the new one, never a part of either."""

import errno
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ana_cli.errors import InputError


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Write one file, making its folder if need be."""
    write_together({Path(path): data})


def write_together(files: Mapping[Path, bytes]) -> None:
    """Write files of which the last vouches for the others.

    Nothing is replaced until all are on disk, so a full disk loses nothing. The last file is
    absent while the others change, so it is never seen beside a mix of old and new.
    """
    drafts: dict[Path, Path] = {}
    path = Path()
    try:
        for path, data in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = path.with_name(f".{os.urandom(8).hex()}.tmp")
            with drafts[path].open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
        if len(drafts) > 1:
            path.unlink(missing_ok=True)
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def cannot_write(path: Path, error: OSError) -> InputError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        cause = "the disk is full. Free some space and try again"
    elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        cause = "its folder is not writable. Change its permissions, or use another folder"
    elif error.errno in (errno.EEXIST, errno.ENOTDIR):
        cause = "a file stands where its folder should be. Move that file, or use another folder"
    else:
        cause = f"{error.strerror or error}. Use another place"
    return InputError(f"Cannot write {path}: {cause}.")
