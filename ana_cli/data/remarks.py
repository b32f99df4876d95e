"""What the reader has to tell the user, and how it quotes the user's own text."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Remarks:
    guessed: list[str] = field(default_factory=list)  # settings that were worked out, not given
    notes: list[str] = field(default_factory=list)  # whole sentences

    def guess(self, setting: str, note: str | None = None) -> None:
        if setting not in self.guessed:
            self.guessed.append(setting)
        if note:
            self.note(note)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)


def printable(text: str) -> str:
    """One line, with control characters spelled out so that they cannot drive a terminal."""
    line = " ".join(text.split())
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)


def quote(text: str) -> str:
    return f'"{printable(text[:60])}{"..." if len(text) > 60 else ""}"'


def listing(texts: Sequence[str], most: int = 30) -> str:
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(quote, texts[:most])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
