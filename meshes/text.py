"""The encodings and line ends in which editors save Gmsh's files."""

import codecs


def without_byte_order_mark(content: bytes) -> bytes:
    """The same bytes less any mark. UTF-16 becomes UTF-8."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def with_unix_line_ends(content: bytes) -> bytes:
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def decode(content: bytes) -> str:
    """As UTF-8, or failing that as Windows's superset of Latin-1."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")
