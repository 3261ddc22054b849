"""Numbers as people's files spell them: either decimal mark, grouped thousands, Fortran's D."""

import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Array

_EXPONENT = r"(?:[eEdD][-+]?\d+)?"


def _spelling(mark: str, separator: str) -> str:
    """The pattern of a number with that decimal mark and that separator of thousands."""
    plain = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator} '’]\d{{3}})+(?:[{mark}]\d+)?"
    return rf"[-+]?(?:{plain}|{grouped})(?<!,)"


_SPELLINGS = {".": re.compile(_spelling(".", ",")), ",": re.compile(_spelling(",", "."))}
_EITHER = re.compile("|".join(pattern.pattern for pattern in _SPELLINGS.values()))
_MISSING = re.compile(r"[-+]?(?:nan|inf(?:inity)?)|n/?a|null|none|#.*|[\W_]*", re.IGNORECASE)


def is_number(cell: str) -> bool:
    return _EITHER.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """Whether a cell is a label, and so neither a number, nor a spoilt or a missing one."""
    return not _MISSING.fullmatch(cell) and not re.match(r"[-+.,]*\d|\([\d.,]+\)$", cell)


def values_of(columns: Sequence[Sequence[str]], decimal: str | None) -> Array:
    """The numbers in some columns, indexed [column, row], by the one decimal mark that fits."""
    mark = decimal or _decimal_mark(columns)
    for cell in (cell for column in columns for cell in column):
        if not _SPELLINGS[mark].fullmatch(cell):
            raise ValueError(f"{cell!r} is no number with decimal={mark!r}")
    table = str.maketrans(
        {".": "", ",": "", " ": "", "'": "", "’": "", "d": "e", "D": "e"} | {mark: "."}
    )
    return np.array([[float(cell.translate(table)) for cell in column] for column in columns])


def _decimal_mark(columns: Sequence[Sequence[str]]) -> str:
    cells = [cell for column in columns for cell in column]
    examples = {mark: next((cell for cell in cells if mark in cell), None) for mark in ".,"}
    fitting = [mark for mark in ".," if all(map(_SPELLINGS[mark].fullmatch, cells))]
    if examples["."] and examples[","]:
        # Only a number such as 1,234.5 shows that the two marks come from one convention.
        if fitting and any(len(re.findall("[.,]", cell)) > 1 for cell in cells):
            return fitting[0]
        raise ValueError(
            f"the numbers have both commas and points, as in {examples[',']!r} and "
            f"{examples['.']!r}. If one of them separates thousands, name the other by "
            "decimal='.' or decimal=','"
        )
    if len(fitting) == 1:
        return fitting[0]
    if examples[","] or any(map(_may_be_grouped_by_points, columns)):
        mark, other = (",", ".") if examples[","] else (".", ",")
        raise ValueError(
            f"{examples[mark]!r} is ambiguous. Pass decimal={other!r} if the {mark!r} separates "
            f"thousands, or decimal={mark!r} if it is the decimal mark"
        )
    return "."


def _may_be_grouped_by_points(column: Sequence[str]) -> bool:
    """As 870, 1.240, 2.213 is: its whole numbers are larger than those that have a point."""
    pointed = [abs(float(cell)) for cell in column if re.fullmatch(r"[-+]?\d+\.\d{3}", cell)]
    whole = [abs(int(cell)) for cell in column if re.fullmatch(r"[-+]?\d+", cell)]
    return bool(pointed) and max(whole, default=0) > 2 * min(pointed)
