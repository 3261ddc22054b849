"""The encodings and line ends in which editors save Gmsh's files."""

from tdsez_fem.textfiles.decoding import decode_narrow as decode
from tdsez_fem.textfiles.decoding import with_unix_line_ends, without_byte_order_mark

__all__ = ["decode", "with_unix_line_ends", "without_byte_order_mark"]
