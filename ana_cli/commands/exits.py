"""Exit statuses, and turning an expected error into a few plain lines."""

import errno
import functools
import os
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec

from ana_cli.errors import AnaError

OK, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_BROKEN_PIPE = 141  # what a shell reports for a process ended by SIGPIPE

Arguments = ParamSpec("Arguments")


def guarded(main: Callable[Arguments, int | None]) -> Callable[Arguments, None]:
    """Make `main` a command: a status other than 0 or None, or an expected error, exits."""

    @functools.wraps(main)
    def command(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        try:
            status = main(*args, **kwargs)
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader has left, as `head` does. Python's last flush must not complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            status = _BROKEN_PIPE
        except (AnaError, OSError) as error:
            print(f"Error: {explain(error)}", file=sys.stderr)
            status = BAD_INPUT
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            status = INTERRUPTED
        if status:
            sys.exit(status)

    return command


def explain(error: Exception) -> str:
    """The error in words for a user, with control characters made harmless."""
    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            text += " The disk is full: free some space."
        elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            text += " Change the permissions, or use another folder."
    elif not isinstance(error, AnaError):
        text = f"{type(error).__name__}: {text}"
    return printable(text)


def printable(text: str) -> str:
    return "".join(
        char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text
    )


def short(path: Path) -> str:
    """The path from the working directory, if it lies below that."""
    here = Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def quoted(path: Path) -> str:
    return shlex.quote(short(path))


def resume_command(folder: Path) -> str:
    return f"ana-train resume={quoted(folder)}"
