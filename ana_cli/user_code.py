"""Load a function from the user's own file or module."""

import ast
import hashlib
import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from ana_cli.errors import SimulatorError, describe_failure

_PACKAGE = Path(__file__).parent
# What the last load left behind. In a sweep, one process loads many simulators.
_neighbours: set[Path] = set()
_added_to_path: set[str] = set()


def source_digest(address: str, import_path: str | None = None, key: str = "simulator") -> str:
    """A digest of the source at `address` and of the user's files that it imports. Runs nothing."""
    (_, name, _), (_, files, _) = _parse(address, key), whereabouts(address, import_path, key)
    # Neither paths nor line endings count, so that a run can move to another machine.
    texts = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in files)
    return hashlib.sha256(b"\0".join([name.encode(), *texts])).hexdigest()


def whereabouts(
    address: str, import_path: str | None = None, key: str = "simulator"
) -> tuple[Path, set[Path], bool]:
    """The folder that its imports start from, its source files, and whether it names a file."""
    place, _, is_file = _parse(address, key)
    if not is_file:
        return *_module_sources(place, import_path), False
    path = _existing_file(place)
    return path.parent, sources(path, path.parent), True


def load_function(address: str, key: str = "simulator") -> tuple[Callable[..., Any], str]:
    """The function at `file.py:name` or `package.module:name`, and a digest of its source."""
    place, name, is_file = _parse(address, key)
    try:
        module = _run_file(_existing_file(place)) if is_file else _import(place)
    except SimulatorError:
        raise
    except (Exception, SystemExit) as error:
        raise SimulatorError(f"Loading {place} raised {describe_failure(error)}") from error

    function = getattr(module, name, None)
    if not callable(function):
        defined = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        raise SimulatorError(
            f"{place} has no function named {name}. It defines: {', '.join(defined) or 'none'}. "
            f"Correct problem.{key}."
        )
    return function, source_digest(address)


def _parse(address: str, key: str) -> tuple[str, str, bool]:
    """The place, the function's name, and whether the place is a file."""
    place, _, name = address.rpartition(":")
    if not place or not name.isidentifier():
        raise SimulatorError(
            f"problem.{key} is {address!r}, but must be file.py:name or package.module:name, "
            "as in model.py:simulate."
        )
    is_file = place.endswith(".py") or not all(part.isidentifier() for part in place.split("."))
    return place, name, is_file


def _existing_file(place: str) -> Path:
    path = Path(place).expanduser()
    if not path.is_file():
        raise SimulatorError(
            f"The simulator's file {path.absolute()} was not found. Correct problem.simulator."
        )
    return path.resolve()


def _run_file(path: Path) -> ModuleType:
    _forget(_neighbours)
    _neighbours.clear()
    _neighbours.update(sources(path, path.parent))

    # Under a name of its own, a file called random.py or model.py displaces no other module.
    module = ModuleType("_ana_simulator_" + hashlib.sha256(bytes(path)).hexdigest()[:12])
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    with _importing_from(path.parent):
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module


def _import(name: str) -> ModuleType:
    try:
        with _importing_from(Path.cwd()):
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise _not_found(name) from None


def _not_found(name: str) -> SimulatorError:
    return SimulatorError(
        f"The simulator's module {name} was not found. Install it, or give its file as "
        "problem.simulator=path/to/file.py:name."
    )


def _module_sources(name: str, import_path: str | None) -> tuple[Path, set[Path]]:
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
    elif spec := _find_module(name, import_path):
        file = spec.origin if spec.has_location else None
    else:
        raise _not_found(name)
    if not file:
        return Path(), set()
    path = Path(file)
    root = path.parents[name.count(".") + (path.stem == "__init__")]
    # Beside an installed package lie all other libraries, which are not the user's source.
    installed = root.name in ("site-packages", "dist-packages")
    return root, sources(path, root, only=name.partition(".")[0] if installed else None)


def _find_module(name: str, import_path: str | None) -> ModuleSpec | None:
    """What `_import` would load. `find_spec` of a dotted name would run the packages above it."""
    top, *parts = name.split(".")
    before = list(sys.path)
    sys.path[:] = [str(Path.cwd()), *before, *filter(None, [import_path])]
    try:
        importlib.invalidate_caches()
        spec = getattr(sys.modules.get(top), "__spec__", None)
        if top not in sys.modules:
            spec = find_spec(top)
        for part in parts:
            folders = spec.submodule_search_locations if spec else None
            spec = PathFinder.find_spec(part, list(folders or []))
        return spec
    finally:
        sys.path[:] = before


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Search `folder` first, as Python does for a script, and afterwards last.

    Last, it still serves imports inside functions, but shadows nothing that ANA imports later.
    """
    sys.path[:] = [entry for entry in sys.path if entry not in _added_to_path]
    _added_to_path.clear()
    skipped_bytecode = sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # cached bytecode can outlive a quick edit
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.dont_write_bytecode = skipped_bytecode
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
            _added_to_path.add(str(folder))


def _forget(files: set[Path]) -> None:
    """Unload these files, so that the next simulator gets its own `helpers.py`, as it is now."""
    paths = {str(file) for file in files if not file.is_relative_to(_PACKAGE)}
    if not paths:
        return
    for name, module in list(sys.modules.items()):
        if name != "__main__" and getattr(module, "__dict__", {}).get("__file__") in paths:
            del sys.modules[name]


def sources(path: Path, root: Path, only: str | None = None) -> set[Path]:
    """`path`, and the files under `root` that it imports, directly or not."""
    found, waiting = set(), [path]
    while waiting:
        file = waiting.pop()
        if file in found or not file.is_file():
            continue
        found.add(file)
        for base, parts in _imports(file, root):
            if parts[:1] == [_PACKAGE.name] or (only and base == root and parts[:1] != [only]):
                continue
            for part in parts:
                base = base / part
                waiting += [base.with_name(f"{part}.py"), base / "__init__.py"]
    return found


def _imports(file: Path, root: Path) -> Iterator[tuple[Path, list[str]]]:
    """For each import in `file`, the folder that it starts from and the parts of its name."""
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):
        return  # reported with its line when the file is run
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((root, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(file.parents):
            base = file.parents[node.level - 1] if node.level else root
            parts = node.module.split(".") if node.module else []
            yield from ((base, [*parts, alias.name]) for alias in node.names)
