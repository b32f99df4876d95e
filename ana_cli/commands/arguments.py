"""The flags that `ana-train` and `ana-simulate` share."""

import argparse
import os
from pathlib import Path
from typing import NoReturn

from ana_cli import __version__
from ana_cli.errors import InputError
from ana_cli.vocabulary import THREAD_COUNTS


class Parser(argparse.ArgumentParser):
    def __init__(self, name: str, usage: str, description: str, epilog: str) -> None:
        super().__init__(
            prog=name,
            usage=f"{name} {usage}",
            description=description,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        self.add_argument("overrides", nargs="*", help=argparse.SUPPRESS)
        self.add_argument("--version", action="version", version=f"{name} {__version__}")
        self.add_argument("--config", type=Path, metavar="FILE", help="your own YAML settings")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. Settings are written as key=value: see {self.prog} --help.")


def limit_library_threads() -> None:
    """Keep NumPy to one thread, here and in workers, so that its sums do not vary with them.

    It reads these variables when imported. The fit sets torch's own count from `threads`.
    """
    for name in THREAD_COUNTS:
        os.environ.setdefault(name, "1")
