"""Cuts a text file into lines of cells, whatever its encoding and its separator."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .decoding import decode_table, split_lines
from .numerals import is_number

# Of two that fit equally, the first is taken: so a comma is a decimal mark if it can be one.
SEPARATORS = ("\t", ";", "|", " ", ",")

# A comment fills its line or follows numbers. A spreadsheet's error value is none, and nor is the
# end of a label such as "Trigger %".
_COMMENT = re.compile(
    r"""^([-+\d\s.,;|"eEdD]*?)(?:\#(?!N/?[AV]|DIV/|VALUE!|REF!|NUM!|NAME\?|WERT!)|%|//|^\s*!).*"""
)
_SAMPLE = 400  # lines, from all over a file, are enough to tell its layout


class Line(NamedTuple):
    number: int
    text: str
    cells: list[str]
    """Without a comment. Empty cells count, so that a column keeps its place."""
    numeric: tuple[int, ...]
    """The columns that hold a number."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def has_numbers(self, columns: Sequence[int]) -> bool:
        return set(columns) <= set(self.numeric)

    def __str__(self) -> str:
        return f"line {self.number}, {self.text.strip()[:60]!r},"


class Table(NamedTuple):
    lines: list[Line]
    separator: str
    numeric: tuple[int, ...]
    """The columns in which most rows hold numbers; none if no row holds two."""


def read_table(path: Path, skip_lines: int) -> Table:
    texts = split_lines(_text(path))[skip_lines:]
    filled = [text for text in texts if text.strip()]
    sample = filled[:: 1 + len(filled) // _SAMPLE]
    layouts = {separator: _layout(sample, separator) for separator in SEPARATORS}
    fitting_lines = {separator: count for separator, (_, count) in layouts.items()}
    separator = max(SEPARATORS, key=lambda each: fitting_lines[each])
    numeric, _ = layouts[separator]
    numbered = enumerate(texts, skip_lines + 1)
    lines = [_line(number, text, separator, numeric) for number, text in numbered]
    return Table(lines, separator, numeric)


def split(text: str, separator: str) -> list[str]:
    if separator == " ":
        cells = re.findall(r'"[^"]*"|\S+', text.rstrip().rstrip(",;"))
    elif '"' in text:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _layout(texts: Sequence[str], separator: str) -> tuple[tuple[int, ...], int]:
    """The commonest columns of numbers with a separator, and how many lines have them."""
    patterns = [_numeric(split(_uncommented(text), separator)) for text in texts]
    counts = Counter(pattern for pattern in patterns if len(pattern) > 1)
    if not counts:
        return (), 0
    ((commonest, _),) = counts.most_common(1)
    return commonest, sum(set(commonest) <= set(pattern) for pattern in patterns)


def _line(number: int, text: str, separator: str, usual: tuple[int, ...]) -> Line:
    """`usual` are the columns in which most lines hold numbers."""
    bare = _uncommented(text)
    cells = split(bare, separator)
    line = Line(number, text, cells, _numeric(cells))
    if len(usual) != 2 or line.has_numbers(usual) or is_number(bare.strip('\t ;|"')):
        return line
    # In a file that was edited by hand, a row of two numbers may have a separator of its own.
    for other in SEPARATORS:
        pair = [cell for cell in split(bare, other) if cell]
        if len(pair) == 2 and all(map(is_number, pair)):
            placed = dict(zip(usual, pair, strict=True))
            return Line(number, text, [placed.get(n, "") for n in range(usual[1] + 1)], usual)
    return line


def _numeric(cells: Sequence[str]) -> tuple[int, ...]:
    return tuple(column for column, cell in enumerate(cells) if is_number(cell))


def _uncommented(text: str) -> str:
    return _COMMENT.sub(r"\1", text)


def _text(path: Path) -> str:
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or an archive, not text; save the sheet as CSV")
    text = decode_table(content).rstrip("\0")  # some instruments fill up their last block
    if "\0" in text:
        raise ValueError(
            "this is no text; export it as text, or load it yourself for Pulse.from_arrays"
        )
    return unicodedata.normalize("NFKC", text).translate(
        str.maketrans({"−": "-", "–": "-", "\x1a": "", "\ufeff": "", "\u200b": "", "\f": ""})
    )
