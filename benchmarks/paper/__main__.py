"""Redraw the paper's figures, each case in a new folder under outputs/paper/, and one page."""

import argparse
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from ana_cli.commands.arguments import limit_library_threads
from benchmarks import arguments

CASES = {
    "poisson": "losses, the trace of sigma, and the law of mu",
    "bimodal": "solutions, losses, and a law with two modes",
    "laws": "the six further laws of mu",
    "joint": "the three joint laws, at several checkpoints",
    "cir": "the path, and the losses and tau under three optimizers",
    "option": "the prices, losses, and the trace of sigma",
    "kappa": "kappa from low starts, at dt 0.001 and 0.1",
    "divergence": "the discrete KL divergence along kappa and tau",
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "--method",
        choices=("alternating", "solved"),
        default="alternating",
        help="the paper's (the default here) or ANA's; each preset keeps its loss and optimizer",
    )
    parser.add_argument(
        "--recipe",
        choices=("ana", "paper"),
        default="ana",
        help="networks that converge, or the paper's to the letter, which take hours",
    )
    parser.add_argument(
        "--iterations",
        type=arguments.count,
        metavar="N",
        help="stop every fit after N; for divergence, take paths of N steps",
    )
    options = arguments.parse(parser, CASES, argv)
    limit_library_threads()
    from ana_cli.runs.locks import make_folder
    from benchmarks.paper import experiments, page

    root, failed = (options.output or Path("outputs/paper")).absolute(), []
    sections = []
    for name in options.cases:
        label = name if options.method == "alternating" else f"{name}-{options.method}"
        folder = make_folder(root / label, unique=True)
        study = experiments.Study(folder, options.method, options.iterations, options.recipe)
        try:
            figures = getattr(experiments, name)(study)
        except subprocess.CalledProcessError:  # ana-train has said why
            failed.append(name)
            continue
        print("\n".join([f"\nFigures of {name}:", *(f"  {path}" for path in figures)]), flush=True)
        sections.append(page.section(name, study.runs, figures, root))
    print(f"\nEach figure beside the paper's claim: {page.write(root, sections)}")
    if failed:
        print(f"A fit failed, so these are not complete: {', '.join(failed)}.", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
