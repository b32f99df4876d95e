"""What the two commands share: a choice of cases, --list and --output."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path


def parse(
    parser: argparse.ArgumentParser, cases: Mapping[str, str], argv: Sequence[str] | None
) -> argparse.Namespace:
    """`cases` holds a line about each case. With none named, all are chosen."""
    parser.add_argument("cases", nargs="*", metavar="CASE", help="by default, all of them")
    parser.add_argument("--list", action="store_true", help="name the cases, and exit")
    parser.add_argument("--output", type=Path, metavar="DIR", help="where to write")
    options = parser.parse_intermixed_args(argv)
    if options.list:
        print("\n".join(f"{name:12} {about}" for name, about in cases.items()))
        parser.exit()
    for name in options.cases:
        if name not in cases:
            parser.error(f"there is no case {name!r}. Choose from: {', '.join(cases)}")
    options.cases = list(dict.fromkeys(options.cases or cases))
    return options


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)
