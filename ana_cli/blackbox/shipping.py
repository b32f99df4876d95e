"""The user's code in a form that reaches a process which shares no files with this one."""

import pickle
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ana_cli import user_code
from ana_cli.errors import SimulatorError

LARGEST_FILE = 2**26  # bytes; a larger one must be on the workers already
_LIBRARIES = [Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1]]


class Parcel:
    """Copies of those `files` that lie under `root`."""

    def __init__(self, root: Path, files: Iterable[Path]) -> None:
        self.root = root
        self.files = {
            str(path.relative_to(root)): (path.read_bytes(), path.stat().st_mode & 0o700)
            for path in files
            if path.is_relative_to(root)
            and ".." not in path.relative_to(root).parts
            and path.stat().st_size <= LARGEST_FILE
        }

    def unpack(self) -> Path:
        """The root itself where it holds these files, so that data beside them are found too."""
        if self.root.is_dir() and all(map(self._is_there, self.files)):
            return self.root
        folder = Path(tempfile.mkdtemp(prefix="code-"))
        for name, (content, mode) in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
            (folder / name).chmod(mode)
        return folder

    def _is_there(self, name: str) -> bool:
        path, (content, _) = self.root / name, self.files[name]
        # A log that the program appends to is still the same file.
        return path.is_file() and path.read_bytes().startswith(content)


def with_imports(path: Path) -> set[Path]:
    return user_code.sources(path, path.parent) if path.suffix == ".py" else {path}


class FromSource:
    """A function from `file.py:name` or `module:name`, which another process loads anew."""

    def __init__(self, address: str, function: Callable[..., Any]) -> None:
        self._address, self._function = address, function

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        root, files, is_file = user_code.whereabouts(self._address)
        address = Path(self._address).name if is_file else self._address
        return _load, (address, is_file, Parcel(root, filter(is_users, files)))


def _load(address: str, is_file: bool, parcel: Parcel) -> Callable[..., Any]:
    folder = parcel.unpack() if parcel.files else parcel.root
    if not is_file and parcel.files:
        sys.path.insert(0, str(folder))
    return user_code.load_function(str(folder / address) if is_file else address)[0]


def is_users(path: Path) -> bool:
    is_installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not is_installed and not any(map(path.is_relative_to, _LIBRARIES))


def packed(task: Callable[..., Any]) -> bytes:
    """A pickle that holds the user's own modules themselves, and libraries by their names."""
    import cloudpickle

    by_value = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for module in _users_modules():
            if module.__name__ not in by_value:
                by_value.add(module.__name__)
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(task))
        except (pickle.PicklingError, TypeError, ValueError, AttributeError) as error:
            raise SimulatorError(
                f"The simulator cannot be sent to another process: {error}. Make that object "
                "inside the function, or fit from the command line, which sends the source."
            ) from error


def _users_modules() -> list[Any]:
    """Those of pure Python: a package with compiled parts must be installed where it runs."""
    files = {
        name: Path(file)
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and module.__name__ == name
    }
    own = {name: path for name, path in files.items() if path.is_absolute() and is_users(path)}
    compiled = {name.partition(".")[0] for name, path in own.items() if path.suffix != ".py"}
    return [sys.modules[name] for name in own if name.partition(".")[0] not in compiled]
