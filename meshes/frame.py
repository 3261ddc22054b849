# LEGACY: this whole module. Import `Mesh` from .interface, and `AXIS_NAMES` from .coordinates.

from .coordinates import AXIS_NAMES
from .interface import Mesh as Frame

__all__ = ["AXIS_NAMES", "Frame"]
