"""The errors that users are meant to read. Each message names the cause and the way out."""

import sysconfig
import traceback
from pathlib import Path


class AnaError(Exception):
    """Base of every error that ANA raises on purpose."""


class InputError(AnaError):
    """A setting, a file or a folder cannot be used as given."""


class SimulatorError(InputError):
    """The simulator cannot be loaded or does not keep its contract."""


def describe_failure(error: BaseException) -> str:
    """The error, and under it the line of the user's code where it arose."""
    if isinstance(error, SyntaxError) and error.filename:
        line = (error.text or "").strip()
        return f"SyntaxError: {error.msg}\n  {error.filename}, line {error.lineno}: {line}"
    libraries = [str(Path(__file__).parent), *map(sysconfig.get_path, ("stdlib", "purelib"))]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.line and not any(Path(frame.filename).is_relative_to(path) for path in libraries)
    ]
    where = "".join(f"\n  {at.filename}, line {at.lineno}: {at.line}" for at in frames[-1:])
    return f"{type(error).__name__}: {error}{where}"
