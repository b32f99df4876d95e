"""What the two commands share: a choice of cases, --list and --output."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path


def parse(
    parser: argparse.ArgumentParser,
    cases: Mapping[str, str],
    argv: Sequence[str] | None,
    by_name_only: Sequence[str] = (),
) -> argparse.Namespace:
    """`cases` holds a line about each case."""
    but = f" but {', '.join(by_name_only)}" if by_name_only else ""
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"by default, all of them{but}")
    parser.add_argument("--list", action="store_true", help="name the cases, and exit")
    parser.add_argument("--output", type=Path, metavar="DIR", help="where to write")
    options = parser.parse_intermixed_args(argv)
    if options.list:
        print("\n".join(f"{name:12} {about}" for name, about in cases.items()))
        parser.exit()
    for name in options.cases:
        if name not in cases:
            parser.error(f"there is no case {name!r}. Choose from: {', '.join(cases)}")
    usual = [name for name in cases if name not in by_name_only]
    options.cases = list(dict.fromkeys(options.cases or usual))
    return options


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)
