"""Numbers that are no part of a compiled form."""

from typing import Any

import numpy as np


def constant(value: complex, dx: Any) -> Any:
    """A number that may differ from one system to the next, with no new compilation."""
    from dolfinx import fem  # the solver has started it by the time that it calls a term

    return fem.Constant(dx.ufl_domain(), np.asarray(value) * 1.0)
