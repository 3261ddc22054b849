"""Semiconductor structures as Systems: a stack that meshes itself, or materials on a mesh."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ..arrays import Array
from ..errors import finite_number, positive_number, warn, whole_number
from ..meshes.product import box
from ..meshes.unstructured import Mesh
from ..units import kV_per_cm, nm
from .materials import Material, profile, resolve
from .system import System, Walls, WeakForm

type Medium = str | Material
type Layer = tuple[Medium, float] | tuple[Medium, Medium, float] | tuple[Sequence[Layer], int]

# A cell of degree 8 that spans this phase k h gives energies to about 1e-12 of the band offset.
_DEGREE, _PHASE_PER_CELL = 8, 2.5
_FEWEST_CELLS = 24
_STRONGEST_BIAS = 20_000 * kV_per_cm


def layers(
    stack: Sequence[Layer],
    *,
    temperature: float = 300.0,
    bias: float = 0.0,
    walls: Walls = "dirichlet",
    basis: str = "lagrange",
    terms: Sequence[WeakForm] = (),
    engine: str = "auto",
) -> System:
    """The System for a stack of layers, from left to right about x = 0.

    Every interface is a cell boundary, and the cells resolve states up to twice the range of the
    potential. `walls`, `basis`, `terms` and `engine` are those of `System`.

    Args:
        stack: Each entry is (material, thickness), a graded layer (first, last, thickness), or a
            repeated period ([layers], count). Thicknesses are in bohr.
        temperature: Of the named materials, in kelvin.
        bias: A static field along x, which adds bias · x to the potential as a laser's does.
    """
    flat = list(_flatten(stack))
    bias, once = finite_number("bias", bias), cache(profile)
    masses, band_edges = zip(*(once(a, b, temperature) for a, b, _ in flat), strict=True)
    edges = np.concatenate([[0], np.cumsum([thickness for *_, thickness in flat])])
    edges -= edges[-1] / 2
    round_in_bohr = all(round(thickness, 2) == thickness for *_, thickness in flat)
    if _any_named(first for first, *_ in flat) and (round_in_bohr or np.ptp(edges) < 1):
        warn(f"thicknesses are in bohr, so the stack is {np.ptp(edges) / nm:.2g} nm; write 8 * nm")
    if abs(bias) > _STRONGEST_BIAS and _any_named(first for first, *_ in flat):
        raise ValueError(
            f"bias is in atomic units, so {bias:g} is {bias / kV_per_cm:.2g} kV/cm, which no "
            "semiconductor withstands; write 50 * kV_per_cm"
        )
    s = np.linspace(0, 1, 9)
    span = np.ptp([edge(s) for edge in band_edges]) + abs(bias) * np.ptp(edges)

    points = [edges[:1]]
    for mass, lo, hi in zip(masses, edges, edges[1:], strict=False):
        wavenumber = math.sqrt(2 * mass(s).max() * 2 * span)
        cells = (hi - lo) * max(wavenumber / _PHASE_PER_CELL, _FEWEST_CELLS / np.ptp(edges))
        cells += 2 * np.ptp(mass(s)) / mass(s).min()  # 1/m must be followed as well
        if basis == "bspline":  # a cell then adds one unknown, not eight
            cells *= 4
        points.append(np.linspace(lo, hi, max(math.ceil(cells - 1e-9), 1) + 1)[1:])
    return System(
        box(np.concatenate(points), interfaces={"x": list(edges[1:-1])}),
        potential=_piecewise(edges, band_edges) + (f" + {bias!r}*x" if bias else ""),
        mass=_piecewise(edges, masses),
        degree=_DEGREE,
        walls=walls,
        basis=basis,
        terms=terms,
        engine=engine,
    )


def heterostructure(
    mesh: Mesh,
    materials: Mapping[str, Medium],
    *,
    temperature: float = 300.0,
    potential: str | float = 0,
    **options: Any,
) -> System:
    """A System with a material in each named region of a mesh, and with any of its `options`.

    Args:
        potential: An expression that is added to the band edges, such as "5*kV_per_cm*z".
    """
    if not isinstance(potential, str):
        potential = finite_number("potential, unless it is an expression,", potential)
    given = {n: m if m is None else resolve(m, temperature) for n, m in materials.items()}
    edges: Any = {name: material and material.band_edge for name, material in given.items()}
    if potential:
        edges = {n: V if V is None else f"{float(V)!r} + ({potential})" for n, V in edges.items()}
    mass: Any = {name: material and material.mass for name, material in given.items()}
    system = System(mesh, potential=edges, mass=mass, **options)
    if (extent := np.ptp(mesh.bounds, axis=1).max()) < 5 * nm and _any_named(materials.values()):
        warn(f"the mesh is only {extent / nm:.2g} nm across; was it read without unit=nm?")
    return system


def _any_named(materials: Iterable[Medium]) -> bool:
    return any(isinstance(material, str) for material in materials)


def _flatten(stack: Sequence[Layer], within: str = "") -> Iterator[tuple[Medium, Medium, float]]:
    if len(stack) == 0:
        raise ValueError("a stack needs at least one (material, thickness)")
    for index, layer in enumerate(stack):
        name = f"the thickness of layer {index}{within}"
        match layer:
            case (str() | Material() as material, thickness):
                yield material, material, positive_number(name, thickness)
            case (str() | Material() as first, str() | Material() as last, thickness):
                yield first, last, positive_number(name, thickness)
            case ([[_, *_], *_] as period, count):
                once = list(_flatten(period, f" in the period at {index}{within}"))
                yield from once * whole_number("a period's count", count)
            case _:
                raise TypeError(
                    f"layer {index}{within} must be (material, thickness), (first, last, "
                    f"thickness) or ([layers], count), not {layer!r}"
                )


def _piecewise(edges: Array, pieces: Sequence[Polynomial]) -> str:
    """A polynomial between each two edges, as an expression, which a file can hold."""
    if len(pieces) > 1:  # halving keeps it shallow
        half = len(pieces) // 2
        left = _piecewise(edges[: half + 1], pieces[:half])
        return f"(x < {float(edges[half])!r} ? {left} : {_piecewise(edges[half:], pieces[half:])})"
    lo, hi = edges.tolist()
    constant, *rest = pieces[0].coef.tolist()
    terms = (f" + {c!r}*((x - {lo!r})/{hi - lo!r})^{n}" for n, c in enumerate(rest, 1) if c)
    return repr(constant) + "".join(terms)
