"""Write the tables that `python -m benchmarks` has kept into docs/benchmarks.md."""

import json
import re
import sys
from pathlib import Path

from benchmarks.tables import Table

PAGE = Path(__file__).parents[1] / "docs/benchmarks.md"


def section(name: str, kept: dict) -> str:
    """A missed row opens in bold, and targets that all rows share are given once."""
    parts = []
    for table in (Table(**one) for one in kept["tables"] if one["rows"]):
        targets = {row[-2] for row in table.rows} - {""}
        width = len(table.columns) + (len(targets) > 1)
        lines = [[*table.columns, "Target"][:width]]
        for first, *rest in table.rows:
            lines.append([f"**{first}**" if rest[-1] == "MISSED" else first, *rest][:width])
        header, *rows = (f"| {' | '.join(line)} |" for line in lines)
        note = table.note + "".join(f" Target: {one}." for one in targets if len(targets) == 1)
        parts += [
            f"### {table.title}",
            note.strip(),
            "\n".join([header, "|---" * width + "|", *rows]),
        ]
    commit = re.search(r"\((\S+)\)", kept["run"]["Versions"])
    case = " ".join([name, *re.findall(r"--later[ =]\d+", kept["run"]["Command"])])
    source = f"Case `{case}`, at commit {commit[1] if commit else 'unknown'}."
    return "\n\n".join([*filter(None, parts), source]) if parts else ""


def publish(folder: Path, page: Path = PAGE) -> list[str]:
    """Each case has its place between two comments. Returns the cases that were written."""
    text, written = page.read_text(), []
    for file in sorted(folder.glob("*.json")):
        kept, name = json.loads(file.read_text()), file.stem
        before, opening, rest = text.partition(f"<!-- {name} -->\n")
        if opening and "Quick run" not in kept["run"] and (new := section(name, kept)):
            text = f"{before}{opening}{new}\n{rest[rest.index('<!-- end -->') :]}"
            written.append(name)
    page.write_text(text)
    return written


if __name__ == "__main__":
    print("Wrote:", *publish(Path(sys.argv[1] if sys.argv[1:] else "outputs/benchmarks")))
