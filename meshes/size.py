"""Refuses a mesh that is too large for any calculation, before it is made."""

import math
from dataclasses import dataclass
from typing import Self

from tdsez_fem.errors import positive_number
from tdsez_fem.runtime import resources

# Bytes for each cell in a cheap calculation: at degree 1 on an axis, and at degree 2 otherwise.
AXIS_CELL, MESH_CELL = 1e3, 1e4
_ALWAYS_FITS = 1e8  # bytes: less than the libraries take


@dataclass(frozen=True)
class Allowance:
    """The memory that a calculation on a mesh may take, and what to say if that is too little."""

    limit: float
    """In bytes."""
    per_cell: float
    subject: str
    cure: str

    @classmethod
    def of(cls, memory_limit: float | None, per_cell: float, subject: str, cure: str) -> Self:
        """From the user's `memory_limit` in GB, or without one from the machine."""
        if memory_limit is None:
            return cls(resources.for_this_process(), per_cell, subject, cure)
        if memory_limit != math.inf:
            positive_number("memory_limit", memory_limit)
        return cls(1e9 * memory_limit, per_cell, subject, cure)

    def check(self, cells: float) -> None:
        if (needed := cells * self.per_cell) > self.limit:
            raise self.refusal(
                f"would have about {cells:.2g} cells, on which a calculation needs "
                f"{needed / 1e9:.3g} GB or more"
            )

    def refusal(self, size: str) -> MemoryError:
        return MemoryError(
            f"{self.subject} {size}, but the limit is {self.limit / 1e9:.3g} GB. {self.cure} "
            "To go on regardless, give a higher memory_limit= in GB"
        )


def check_axis(cells: float, memory_limit: float | None, cure: str) -> None:
    if memory_limit is not None or cells * AXIS_CELL > _ALWAYS_FITS:
        Allowance.of(memory_limit, AXIS_CELL, "this axis", cure).check(cells)
