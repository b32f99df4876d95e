"""Write an example's observations: python examples/make_data.py ckls"""

import argparse
import importlib.util
from pathlib import Path
from types import ModuleType

import numpy as np

FOLDER = Path(__file__).resolve().parent
EXAMPLES = sorted(path.parent.name for path in FOLDER.glob("*/truth.py"))


def load_truth(example: str) -> ModuleType:
    """The example's truth.py."""
    spec = importlib.util.spec_from_file_location(example, FOLDER / example / "truth.py")
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def write_data(
    example: str, path: Path, size: int | None = None, seed: int = 0
) -> dict[str, np.ndarray]:
    """Write `size` rows as CSV, by default the example's full size, and return the columns."""
    truth = load_truth(example)
    columns: dict[str, np.ndarray] = truth.observe(size or truth.SIZE, seed)
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, fmt="%.17g", delimiter=",", header=",".join(columns), comments="")
    return columns


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", choices=EXAMPLES)
    parser.add_argument("--size", type=int, help="rows; by default the example's full size")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, help="by default observed.csv in the example")
    arguments = parser.parse_args()
    if arguments.seed < 0 or (arguments.size is not None and arguments.size < 1):
        parser.error("--size must be at least 1, and --seed at least 0")
    path = arguments.output or FOLDER / arguments.example / "observed.csv"
    write_data(arguments.example, path, arguments.size, arguments.seed)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
