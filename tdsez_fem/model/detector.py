"""A closed surface about the origin, through which a run counts the electrons that leave."""

from dataclasses import dataclass

from ..errors import positive_number


@dataclass(frozen=True, kw_only=True)
class Detector:
    """It records the flux from which `analysis.photoelectrons` finds the final momenta.

    Its surface is centred on the origin. That is two points, a square or a cube in a box, a closed
    cylinder on a cylinder, and a sphere on a radial mesh.

    Args:
        radius: From the origin to each face, in bohr. The potential should be flat from there on.
        k_max: The greatest final momentum. Any up to it can be asked for after the run.
        end_term: Add the flux that would follow the run's end, if no field were on by then.
    """

    radius: float
    k_max: float
    end_term: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", positive_number("radius", self.radius))
        object.__setattr__(self, "k_max", positive_number("k_max", self.k_max))
        if self.end_term not in (True, False):
            raise TypeError(f"end_term must be True or False, not {self.end_term!r}")
        object.__setattr__(self, "end_term", bool(self.end_term))
