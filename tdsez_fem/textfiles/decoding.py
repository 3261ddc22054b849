"""From bytes to text, in whatever encoding an editor, a spreadsheet or an instrument has saved.

Gmsh's process imports this, so it uses the standard library alone.
"""

import codecs
import re

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The share of Latin characters above which a file with no mark is taken for UTF-16. A deck's
# comments may be in any script. A table is mostly digits, and its end may be padded with zeros.
_LATIN_IN_A_DECK, _LATIN_IN_A_TABLE = 0.5, 0.9
_START_OF_A_TABLE = 200  # the bytes that are looked at


def decode_commented(content: bytes) -> str:
    """A text with comments from # to the end of a line, such as a deck. It never fails."""
    encoding = _marked_encoding(content) or _unmarked_utf16(content, _LATIN_IN_A_DECK)
    if encoding:
        return content.decode(encoding, "replace")
    # Piece by piece, so that one comment in an old code page does not garble the rest.
    pieces = []
    for line in content.splitlines(keepends=True):
        statement, sign, comment = line.partition(b"#")
        pieces += [decode_narrow(statement), (sign + comment).decode(errors="replace")]
    return "".join(pieces)


def decode_table(content: bytes) -> str:
    """A text that is mostly numbers. What is no valid Unicode is taken for Latin-1."""
    start = content[:_START_OF_A_TABLE]
    encoding = _marked_encoding(start) or _unmarked_utf16(start, _LATIN_IN_A_TABLE) or "utf-8"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return content.decode("latin-1")


def decode_narrow(content: bytes) -> str:
    """Decode as UTF-8, or failing that as Windows's superset of Latin-1."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def without_byte_order_mark(content: bytes) -> bytes:
    """The same bytes less any mark, for a file that may be binary. Wide text becomes UTF-8."""
    if encoding := _marked_encoding(content):
        return content.decode(encoding).encode()
    return content.removeprefix(codecs.BOM_UTF8)


def with_unix_line_ends(content: bytes) -> bytes:
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def split_lines(text: str) -> list[str]:
    """Split where an editor would. `str.splitlines` also does so at form feeds and the like."""
    return re.split(r"\r\n|\r|\n", text)


def _marked_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte order mark says so."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(content: bytes, latin_share: float) -> str | None:
    """With no mark, UTF-16 shows in the zero byte that goes with each Latin letter or digit."""
    for encoding, high_bytes in (("utf-16-le", content[1::2]), ("utf-16-be", content[::2])):
        if high_bytes.count(0) > latin_share * len(high_bytes):
            return encoding
    return None
