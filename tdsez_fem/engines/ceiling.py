"""The height at which a potential is cut off. The rounding of more would swamp the low levels."""

import numpy as np

from ..model.system import System


def tallest_wall(system: System, inverse_mass: float) -> float:
    """A potential, above the least, beyond which no result depends on the height.

    A cell of width h holds kinetic energies up to about K = (p²/h)²/m, and ψ enters a wall V by
    K/V of the spacing of its nodes. In the smallest cells V may rightly be as large as their K.
    `inverse_mass` is the greatest 1/m on the mesh.
    """
    widths = system.mesh.cell_widths()
    usual, greatest = (
        inverse_mass * (system.order**2 / h) ** 2 for h in (np.median(widths), widths.min())
    )
    return max(1e8 * usual, 1e3 * greatest)
