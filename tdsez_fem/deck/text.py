"""From a deck's bytes, however an editor saved them, to its `key = value` lines."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from ..textfiles import decoding

LARGEST_DECK = 1_000_000
"""In bytes."""
BAD_KEY, BAD_VALUE = 2, 3
"""TDSE-Z's exit codes."""

# Not Unicode's own folding, which would make 102 of 10².
_TYPOGRAPHY = str.maketrans("−–‐‑﹣－×＝，", "------*=,", "\x1a")
_KEY = re.compile(r"([^\[\]]*?)\s*(?:\[\s*(.+?)\s*\])?")
_LONGEST_KEY = 200  # characters, since the pattern above is slow on a long text that it rejects
_QUOTED = re.compile(r"""(["'])([^"']*)\1""")


class DeckError(ValueError):
    """A mistake in a deck, with the exit code that TDSE-Z has for its kind."""

    def __init__(self, message: str, code: int = BAD_VALUE) -> None:
        super().__init__(message, code)
        self.message, self.code = message, code

    def __str__(self) -> str:
        return self.message


class Entry(NamedTuple):
    place: str
    """The file and the line, or "--set"."""
    key: str
    part: str | None
    """The region or the wall in `Key[part] = value`."""
    value: str

    @property
    def label(self) -> str:
        return self.key if self.part is None else f"{self.key}[{self.part}]"

    def error(self, problem: str, code: int = BAD_VALUE) -> DeckError:
        return DeckError(f"{self.place}: {self.label}: {problem}", code)


def read(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            content = stream.read(LARGEST_DECK + 1)
    except OSError as error:
        raise DeckError(f"cannot read the deck {str(path)!r}: {error.strerror}") from None
    if len(content) > LARGEST_DECK:
        raise DeckError(f"{path}: a deck may have {LARGEST_DECK:,} bytes at most")
    text = decode(content)
    if "\0" in text:
        raise DeckError(f"{path}: this is no text file")
    return text


def decode(content: bytes) -> str:
    return decoding.decode_commented(content)


def statements(text: str, source: str) -> list[tuple[str, str]]:
    """The place and the tidied text of each line that is more than a comment."""
    lines = (tidy(line.partition("#")[0]) for line in decoding.split_lines(text))
    return [(f"{source}, line {n}", line) for n, line in enumerate(lines, 1) if line]


def tidy(line: str) -> str:
    if not line.isascii():
        line = "".join(c for c in line if unicodedata.category(c) != "Cf")  # these have no width
    return re.sub(r"\s", " ", line.translate(_TYPOGRAPHY)).strip()


def split(place: str, statement: str) -> Entry | None:
    """The entry that a statement makes, or None if it is no `key = value`."""
    key, sign, value = statement.partition("=")
    if not sign or len(key) > _LONGEST_KEY:
        return None
    match = _KEY.fullmatch(key.strip())
    if not match or not match[1]:
        return None
    quoted = _QUOTED.fullmatch(value.strip())
    return Entry(place, match[1], match[2], (quoted[2] if quoted else value).strip())
