"""What is solved, and in which basis."""

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import one_of, whole_number
from ..meshes.product import ProductMesh
from ..meshes.unstructured import Mesh, UnstructuredMesh
from . import change_detection, slips
from .coefficient import Coefficient, Formula, Points, Unavailable

type Walls = str | Mapping[str, str | Sequence[str]]
type WeakForm = Callable[[Any, Any, Any], Any]
"""From the trial function, the test function and the measure to a UFL form."""

_WALLS = ("dirichlet", "neumann")
_DEFAULT_DEGREE = {1: 8, 2: 6, 3: 4}
HIGHEST_DEGREE = 14


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """One particle with H = −½ ∇·(m⁻¹ ∇) + V, on a mesh. Everything is in atomic units.

    Args:
        mesh: From `meshes.box`, `meshes.cylinder` or `meshes.read`.
        potential: V, as a number, an expression, a NumPy function of the coordinates, or a dict
            of those by Gmsh physical name.
        mass: m, in the same ways.
        degree: The polynomial degree. By default 8, 6 and 4 for one, two and three axes, and 3
            on any other mesh.
        basis: "lagrange", or on a box "bspline".
        walls: "dirichlet" (ψ = 0), "neumann" (∂ψ/∂n = 0), or a dict by axis, face or physical
            name, such as ``{"x": ("neumann", "dirichlet")}``. Walls left out are Dirichlet.
        azimuthal: On a cylinder, the l of Ψ = ψ(ρ, z) exp(ilφ).
        quadrature: Gauss points for each cell and axis; by default degree + 2.
        terms: Further parts of H, each a function of (psi, phi, dx) that returns a UFL form. Their
            sum must be Hermitian.
        engine: "tensor", "assembled", or "auto" for the faster of those that can do the job.
    """

    mesh: Mesh
    _: KW_ONLY
    potential: Formula | Mapping[str, Formula] = 0
    mass: Formula | Mapping[str, Formula] = 1
    degree: int | None = None
    basis: str = "lagrange"
    walls: Walls = "dirichlet"
    azimuthal: int = 0
    quadrature: int | None = None
    terms: Sequence[WeakForm] = ()
    engine: str = "auto"

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, ProductMesh | UnstructuredMesh):
            raise TypeError(
                f"mesh must come from meshes.box or meshes.read, not be a "
                f"{type(self.mesh).__name__}; for an axis, write meshes.box(axis)"
            )
        one_of("basis", self.basis, ("lagrange", "bspline"))
        one_of("engine", self.engine, ("auto", "assembled", "tensor"))
        if isinstance(self.mesh, UnstructuredMesh):
            for name, value in (("basis", "bspline"), ("engine", "tensor")):
                if getattr(self, name) == value:
                    raise ValueError(f"{name}={value!r} needs a product mesh, from meshes.box")
        if not isinstance(self.terms, Sequence) or not all(map(callable, self.terms)):
            raise TypeError("terms must be a list of functions of (psi, phi, dx)")
        object.__setattr__(self, "terms", tuple(self.terms))
        if self.terms and self.engine == "tensor":
            raise ValueError("terms need stored matrices; use engine='assembled' or 'auto'")
        if isinstance(self.azimuthal, bool) or not isinstance(self.azimuthal, numbers.Integral):
            raise ValueError(f"azimuthal must be a whole number, not {self.azimuthal!r}")
        if self.azimuthal and not self.mesh.cylindrical:
            raise ValueError("azimuthal needs a mesh from meshes.cylinder")
        if self.order > HIGHEST_DEGREE:
            raise ValueError(f"degree must be at most {HIGHEST_DEGREE}; use more cells instead")
        for name in ("potential", "mass", "walls"):
            if isinstance(getattr(self, name), Mapping):  # the caller may go on to change it
                object.__setattr__(self, name, {str(k): v for k, v in getattr(self, name).items()})
        _ = self.gauss_points, self.V, self.m, self.neumann_faces  # each checks its input
        _ = self._first_readings
        self._check_units()

    def _check_units(self) -> None:
        with suppress(ValueError):  # a function that fails is reported where it is used
            heaviest = np.max(self.m.unchecked(change_detection.scattered(self.mesh, 16)))
            slips.check_mass(heaviest)
            slips.check_extent(np.ptp(self.mesh.bounds, axis=1).max(), heaviest)

    def lost(self) -> set[str]:
        """The arguments that cannot be computed with: changed, or functions known from a file."""
        stored = {f.name for f in (self.V, self.m) if not f.available}
        if any(isinstance(term, Unavailable) for term in self.terms):
            stored.add("terms")
        return stored | set(self.changed())

    def changed(self) -> list[str]:
        """The arguments whose functions give other values than when the system was made."""
        first, now = self._first_readings, self._readings()
        return [name for name in first if change_detection.differ(first[name], now[name])]

    def check_available(self, needs: Iterable[str]) -> None:
        """Refuse if one of the named arguments is lost."""
        self.check_unchanged()
        if stored := sorted(self.lost().intersection(needs)):
            raise ValueError(
                f"this needs the {' and '.join(stored)}, given by a Python function, which a file "
                "cannot hold; build the System again to compute with it"
            )

    def check_unchanged(self) -> None:
        if changed := self.changed():
            raise ValueError(
                f"a function in the {' and '.join(changed)} gives other values than "
                "when this System was made, so a variable that it reads has changed. Make a System "
                "for each value, and bind that to the function, as in lambda x, k=k: k * x**2"
            )

    @cached_property
    def _first_readings(self) -> dict[str, Any]:
        return self._readings()

    def _readings(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            f.name: change_detection.of_coefficient(f, self.mesh) for f in (self.V, self.m)
        }
        if self.terms and not any(isinstance(term, Unavailable) for term in self.terms):
            found["terms"] = change_detection.of_terms(self.terms, self.mesh.dimension)
        return found

    @cached_property
    def order(self) -> int:
        """The degree in use."""
        if self.degree is not None:
            return whole_number("degree", self.degree)
        return _DEFAULT_DEGREE[self.mesh.dimension] if isinstance(self.mesh, ProductMesh) else 3

    @cached_property
    def gauss_points(self) -> int:
        """The quadrature in use. Fewer than degree + 1 points would make the overlap singular."""
        if self.quadrature is None:
            return self.order + 2
        return whole_number(
            f"quadrature at degree {self.order}", self.quadrature, least=self.order + 1
        )

    @cached_property
    def V(self) -> Coefficient:
        return self.coefficient("potential", self.potential)

    @cached_property
    def m(self) -> Coefficient:
        return self.coefficient("mass", self.mass, positive=True)

    def inverse_mass(self, points: Points) -> Array:
        return 1 / self.m(points)

    def centrifugal(self, points: Points) -> Array:
        """The part of the kinetic energy that acts like a potential, l²/(2mρ²)."""
        return (self.azimuthal / points[0]) ** 2 / 2 * self.inverse_mass(points)

    @cached_property
    def neumann_faces(self) -> frozenset[str] | None:
        """The faces on which ψ is free; None if that is the whole boundary."""
        axis = self.mesh.axis_face if isinstance(self.mesh, ProductMesh) else None
        if isinstance(self.walls, Mapping):
            kinds = self._kinds_by_face(self.walls, axis)
            if isinstance(self.mesh, UnstructuredMesh):
                _check_outer(kinds, self.mesh)
        elif one_of("walls", self.walls, _WALLS) == "neumann" and not axis:
            return None
        else:
            kinds = {face: self.walls for face in self.mesh.faces if face != axis}
        if axis:
            needed = "dirichlet" if self.azimuthal else "neumann"
            if kinds.setdefault(axis, needed) != needed:
                raise ValueError(
                    f"rho = 0 is the axis and no wall: azimuthal = {self.azimuthal} makes it "
                    f"{needed!r}. Name the outer wall alone, as 'rho+'"
                )
        return frozenset(
            face
            for face, kind in kinds.items()
            if one_of(f"the wall {face}", kind, _WALLS) == "neumann"
        )

    def _kinds_by_face(self, walls: Mapping[str, Any], axis: str | None) -> dict[str, str]:
        axes = self.mesh.coordinates if isinstance(self.mesh, ProductMesh) else ()
        kinds = {}
        for name, kind in walls.items():
            if one_of("a name in walls", name, axes + self.mesh.faces) not in axes:
                kinds[name] = kind
            elif isinstance(kind, str):
                kinds |= {name + side: kind for side in "-+" if name + side != axis}
            elif np.shape(kind) == (2,):
                kinds[name + "-"], kinds[name + "+"] = kind
            else:
                raise ValueError(
                    f"walls[{name!r}] must be one kind of wall or a pair, not {kind!r}"
                )
        return kinds

    def coefficient(
        self, name: str, given: Formula | Mapping[str, Formula], *, positive: bool = False
    ) -> Coefficient:
        """A function on this mesh, given in any of the ways that the potential may be."""
        regions = self.mesh.regions if isinstance(self.mesh, UnstructuredMesh) else None
        if isinstance(given, Mapping) and isinstance(self.mesh, UnstructuredMesh):
            _check_cover(name, given, self.mesh)
        return Coefficient(name, given, self.mesh.coordinates, regions=regions, positive=positive)

    def __repr__(self) -> str:
        return (
            f"System({self.mesh!r}, potential={_brief(self.potential)}, mass={_brief(self.mass)}, "
            f"degree={self.order}, basis={self.basis!r}, walls={self.walls!r}"
            + f", azimuthal={self.azimuthal}" * self.mesh.cylindrical
            + f", terms=[{', '.join(map(_brief, self.terms))}]" * bool(self.terms)
            + ")"
        )


def _check_outer(names: Iterable[str], mesh: UnstructuredMesh) -> None:
    outer = set(map(tuple, mesh.outer_facets()))
    for name in names:
        if not outer.issuperset(map(tuple, np.sort(mesh.boundaries[name], axis=1))):
            raise ValueError(f"{name!r} runs through the mesh's interior, and cannot be a wall")


def _check_cover(name: str, given: Mapping[str, Formula], mesh: UnstructuredMesh) -> None:
    """Every cell must get one value from the regions that are named."""
    covered = np.zeros(len(mesh.cells), dtype=int)
    for region, value in given.items():
        covered[mesh.regions[one_of(f"a region of the {name}", region, mesh.regions)]] += (
            value is not None
        )
    empty = [region for region, value in given.items() if value is None]
    bare = empty or [region for region, cells in mesh.regions.items() if not covered[cells].all()]
    if bare:
        problem = f"has no value in {', '.join(map(repr, bare))}"
    elif not covered.all():
        problem = f"has no value in {np.sum(covered == 0)} cells that are in no physical group"
    elif np.any(covered > 1):
        problem = f"has two values in {np.sum(covered > 1)} cells where its regions overlap"
    else:
        return
    raise ValueError(f"the {name} {problem}; the regions are {', '.join(mesh.regions) or 'none'}")


def _brief(value: object) -> str:
    text = getattr(value, "__qualname__", None) or repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
