"""Whether a mesh can carry the electrons on their way out. A stored run is asked this too."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..meshes.radial import RadialMesh
from ..meshes.resolution import greatest_phase
from ..model.system import System

STILL_ON = 1e-3
"""Of its peak: a field that has more after a run's end is not over."""


def too_few_waves(
    system: System, times: Array, field: Array, speed: float, radius: float
) -> Iterator[str]:
    """In the length gauge an electron at r has the factor exp(iA·r), whose l reach up to A r.

    At 800 nm, an l_max a tenth below that made the end of hydrogen's plateau four times too high.

    Args:
        speed: That of the fastest electrons that matter. They matter out to the radius.
    """
    if not isinstance(mesh := system.mesh, RadialMesh) or not field.any():
        return
    A = np.cumsum(field * np.gradient(times)[:, None], axis=0)
    strength = np.linalg.norm(field, axis=1)
    first_freed = times[np.argmax(strength >= strength.max() / 2)]
    r = np.clip(speed * (times - first_freed), 0, radius)
    for name, limit, part in ("l_max", mesh.l_max, A), ("m_max", mesh.m_max, A[:, :2]):
        needed = np.max(r * np.linalg.norm(part, axis=1))
        if needed > 1 and limit < needed + 2 and (name == "l_max" or limit < mesh.l_max):
            yield (
                f"{name} = {limit} is too small for a photoelectron spectrum: on their way out, "
                f"the electrons are turned through angular momenta of up to {needed:.0f}. Use "
                f"{name} = {1.15 * needed + 6:.0f} or more, or gauge='velocity'"
            )


def momentum_carried(system: System, radius: float) -> float:
    """The greatest that the cells within a radius move at the right speed, to about 1%."""
    mesh = system.mesh.frame
    widest = max(mesh.widest_cell(d, 0.0, radius) for d in range(mesh.dimension))
    return greatest_phase(system.order, system.basis) * 10 ** (0.5 / system.order) / widest
