"""An outside program as the simulator: JSON on its standard input, and numbers on its output."""

import json
import os
import re
import select
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ana_cli.blackbox import shipping
from ana_cli.blackbox.protocol import CRASH, GARBAGE, Failure, Request, unreadable
from ana_cli.errors import SimulatorError
from ana_cli.settings import ProblemSettings

LARGEST_OUTPUT = 2**26  # bytes
_LOOK_SECONDS = 0.05
# Arguments that are code. Any other file may be one that the program writes to.
_SCRIPTS = (".py", ".r", ".jl", ".m", ".sh", ".js", ".jar", ".rb", ".pl", ".lua", ".edp")
_BARE_EXPONENT = re.compile(r"(?<=\.)(\d+)([-+]\d{3})\b")  # Fortran drops the E to make room
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|na|inf|infinity)", re.I | re.A)


class Command:
    """It is run without a shell, from `directory`."""

    def __init__(self, arguments: Sequence[str], directory: str | os.PathLike[str]) -> None:
        self.arguments, self.directory = list(arguments), Path(directory)

    @classmethod
    def of(cls, settings: ProblemSettings) -> "Command":
        command = cls(settings.command or (), settings.directory or os.getcwd())
        command._check()
        return command

    def _check(self) -> None:
        name = self.arguments[0]
        if not self.directory.is_dir():
            raise SimulatorError(
                f"The command's directory {self.directory} was not found. Set problem.directory."
            )
        if shutil.which(self.directory / name if os.sep in name else name):
            return
        if (self.directory / name).is_file():
            hint = "Make it executable." if os.sep in name else f"Write it as ./{name}."
        elif " " in name:
            hint = "No shell splits it: give each argument as an entry of the list."
        else:
            hint = f"It was sought {f'in {self.directory}' if os.sep in name else 'on the PATH'}."
        raise SimulatorError(f"problem.command cannot run {name!r}. {hint}")

    def files(self) -> list[Path]:
        """Those that the arguments name."""
        paths = [self.directory / one for one in self.arguments]
        return [path for path in paths[os.sep not in self.arguments[0] :] if os.path.isfile(path)]

    def code_files(self) -> list[Path]:
        program = self.directory / self.arguments[0]
        return [at for at in self.files() if at == program or at.suffix.lower() in _SCRIPTS]

    def __call__(self, request: Request) -> Any:
        context = [] if request.context is None else request.context.tolist()
        message = json.dumps({"theta": request.theta, "seed": request.seed, "context": context})
        with tempfile.TemporaryFile() as given:  # a pipe would block on a long context
            given.write(f"{message}\n".encode())
            given.seek(0)
            with subprocess.Popen(
                self.arguments, stdin=given, stdout=subprocess.PIPE, cwd=self.directory
            ) as process:
                printed = _printed(process)
        if process.returncode:
            raise Failure(CRASH, ending(process.returncode))
        numbers = parse_numbers(printed)
        return numbers[0] if len(numbers) == 1 and request.steps is None else numbers

    def __reduce__(self) -> tuple[Any, ...]:
        files = {one for path in self.files() for one in shipping.with_imports(path)}
        return _arrive, (self.arguments, shipping.Parcel(self.directory, files))


def _printed(process: "subprocess.Popen[bytes]") -> bytes:
    """Until it ends, and no longer: a child that it leaves behind may hold the pipe open."""
    assert process.stdout is not None
    printed, pipe = bytearray(), process.stdout.fileno()
    while True:
        has_ended = process.poll() is not None
        if select.select([pipe], [], [], 0 if has_ended else _LOOK_SECONDS)[0]:
            if not (more := os.read(pipe, 2**20)):
                break
            printed += more
        elif has_ended:
            break
        if len(printed) > LARGEST_OUTPUT:
            process.kill()  # any child of its own ends at its next write
            raise Failure(GARBAGE, f"It printed over {LARGEST_OUTPUT:,} bytes.")
    return bytes(printed)


def _arrive(arguments: list[str], parcel: shipping.Parcel) -> Command:
    folder = parcel.unpack()
    moved = {str(parcel.root / name): str(folder / name) for name in parcel.files}
    return Command([moved.get(one, one) for one in arguments], folder)


def parse_numbers(printed: bytes) -> list[float]:
    """Separated by white space or commas. Fortran's 1.5D+3 and 1.5-100 and R's NA are read."""
    text = printed.decode("utf-8-sig", "replace").strip()
    words = re.split(r"\s*,\s*|\s+", _BARE_EXPONENT.sub(r"\1e\2", text).removesuffix(",").rstrip())
    if not all(map(_NUMBER.fullmatch, words)):
        raise unreadable(text)
    lowered = (word.lower() for word in words)
    return [float("nan" if word.endswith("na") else word.replace("d", "e")) for word in lowered]


def ending(status: int) -> str:
    if status >= 0:
        return f"It ended with exit status {status}."
    return f"It was ended by signal {-status} ({signal.strsignal(-status)})."
