"""The nodes and cells of a product mesh: as arrays for DOLFINx, and as a model for Gmsh."""

from typing import Any

import numpy as np

from .coordinates import Side
from .product import ProductMesh
from .unstructured import UnstructuredMesh

WHOLE = "domain"
"""The name of a product mesh's one region."""


def generate(mesh: ProductMesh) -> UnstructuredMesh:
    """Its nodes and cells, each numbered with the last axis fastest."""
    shape, counts = mesh.shape, [len(axis) for axis in mesh.axes]
    nodes = np.column_stack([c.ravel() for c in np.meshgrid(*mesh.axes, indexing="ij")])
    numbers = np.arange(len(nodes)).reshape(counts)
    lowest = numbers[(slice(-1),) * mesh.dimension].reshape(-1, 1)
    steps = [numbers[tuple(int(x > 0) for x in corner)] for corner in shape.corners]
    return UnstructuredMesh(nodes, lowest + steps, shape.element_types[0], {}, {})


def build(gmsh: Any, mesh: ProductMesh) -> None:
    """Make it Gmsh's current model, by sweeping a corner along each axis in turn.

    The point becomes intervals, the intervals quadrilaterals, the quadrilaterals hexahedra.
    """
    # Gmsh merges nodes within 1e-8 of the model's size, which a steeply graded axis undercuts.
    gmsh.option.setNumber("Geometry.Tolerance", 1e-14)
    gmsh.option.setNumber("Geometry.AutoCoherence", 0)
    model, corner = gmsh.model, np.zeros(3)
    corner[: mesh.dimension] = mesh.bounds[:, 0]
    body = (0, model.geo.addPoint(*corner))
    for d, axis in enumerate(mesh.axes):
        length = axis[-1] - axis[0]
        swept = model.geo.extrude(
            [body],
            *(length * np.eye(3)[d]),
            numElements=[1] * (len(axis) - 1),
            heights=(axis[1:] - axis[0]) / length,
            recombine=True,
        )
        body = swept[1]
    model.geo.synchronize()
    model.addPhysicalGroup(body[0], [body[1]], name=WHOLE)
    for dim, tag in model.getBoundary([body], oriented=False):
        lowest, highest = np.reshape(model.getBoundingBox(dim, tag), (2, 3))[:, : mesh.dimension]
        d = int(np.argmin(highest - lowest))
        side = Side.HIGH if lowest[d] > mesh.bounds[d].mean() else Side.LOW
        model.addPhysicalGroup(dim, [tag], name=mesh.ends(d)[side].name)
    model.mesh.generate(mesh.dimension)
