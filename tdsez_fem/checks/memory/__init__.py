"""How large a calculation will be, and whether it fits. Nothing is assembled.

`estimate` counts the bytes, `limits` finds how many there are, and `refusal` compares the two.
"""

from .estimate import Work, count_unknowns, peak_memory, unknowns
from .refusal import Wording, check, check_arrays, check_run, fits
from .symmetry import mixed_axes

__all__ = [
    "Wording",
    "Work",
    "check",
    "check_arrays",
    "check_run",
    "count_unknowns",
    "fits",
    "mixed_axes",
    "peak_memory",
    "unknowns",
]
