"""What `Basis = lobatto` and `Propagator = split` need of a deck's other keys."""

import warnings

import numpy as np

from .. import splines
from ..checks import discontinuities
from ..errors import AccuracyWarning
from ..meshes.product import ProductMesh
from ..model.coefficient import Points
from ..model.system import System
from .settings import Deck

_MOST_NODES = 100  # of an axis, at which the coefficients are tried


def review_keys(deck: Deck) -> None:
    if deck["Basis"] != "lobatto":
        return
    if deck["Mesh"]:
        raise deck.error("Basis", "lobatto does not go with a Mesh file; use lagrange")
    nodes = deck["SplineDegree"] + 1
    for key, own in (("NQuadratures", nodes), ("QuadratureRule", "lobatto")):
        if key in deck.given and deck[key] != own:
            raise deck.error(
                key,
                f"Basis = lobatto is integrated at its own {nodes} nodes in an element; leave "
                "this key out, or use Basis = lagrange",
            )
        deck.settings[key] = own


def check_nodes(deck: Deck, system: System) -> None:
    """This basis samples V and m at its nodes, and so on breakpoints, where poles often lie."""
    mesh = system.mesh
    if not system.is_lobatto or not isinstance(mesh, ProductMesh):
        return
    inner = [splines.nodes(axis, system.order)[1:-1] for axis in mesh.axes]
    nearest_zero = [np.sort(x[np.argsort(np.abs(x))[:_MOST_NODES]]) for x in inner]
    for key, coefficient in (("Potential", system.V), ("Mass", system.m)):
        try:
            if all(map(len, inner)):
                coefficient(Points(np.ix_(*nearest_zero)))
        except ValueError as error:
            raise deck.error(key, _at_a_node(deck, str(error))) from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the solve gives them
        try:
            discontinuities.check(system)
        except ValueError as error:
            fault, is_pole, _ = str(error).partition(", where basis='lobatto'")
            raise deck.error("Potential", _at_a_node(deck, fault) if is_pole else fault) from None


def _at_a_node(deck: Deck, fault: str) -> str:
    atom = "" if deck["Geometry"] == "radial" else ". For an atom there is Geometry = radial"
    return (
        f"{fault}. Basis = lobatto has a node there; use another Basis, or a formula that is "
        f"finite there{atom}"
    )


def check_split(deck: Deck, system: System) -> None:
    """For a deck that propagates."""
    if deck["Propagator"] != "split":
        return
    instead = "or use Propagator = pade22"
    if deck["Mesh"]:
        raise deck.error("Propagator", "split does not go with a Mesh file; use pade22")
    if not system.is_lobatto:
        raise deck.error("Propagator", f"split needs Basis = lobatto; set that, {instead}")
    for key, asked in (("Engine", deck["Engine"] == "assembled"), ("EnableGPU", deck["EnableGPU"])):
        if asked:
            raise deck.error(
                key, f"Propagator = split has no assembled engine; leave this key out, {instead}"
            )
    mass = system.m.expression
    if system.mesh.dimension > 1 and mass and mass.names & {*mass.variables, "r"}:
        raise deck.error(
            "Mass", f"Propagator = split needs a constant one in 2D and 3D; give that, {instead}"
        )
