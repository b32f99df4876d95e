"""Problems in the PEtab format, version 1 (Schmiester and others, 2021).

Each experiment is a trajectory whose steps are its measurements. The solver gives the model's
values there, and `observe` applies the observables' formulas and their noise.
"""

from importlib import import_module
from types import ModuleType

from ana_cli.errors import InputError


def library(name: str, file: object) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"{file} is a PEtab problem, which needs {name}: {error}. In ANA's source folder, "
            'run: pip install ".[petab]"'
        ) from error
