"""From the weak forms to PETSc matrices, by DOLFINx."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import forms
from ..arrays import Array
from ..backend import basix, dolfinx, ufl
from ..meshes.generators import generate
from ..meshes.product import ProductMesh
from ..meshes.unstructured import Mesh
from ..model.coefficient import Points
from ..spaces.unstructured import distribute
from .compiling import compile_form
from .interface import Mat, Vec


class Assembler:
    """A distributed DOLFINx mesh with its Lagrange space and its Gauss points."""

    def __init__(
        self, mesh: Mesh, degree: int, gauss_points: int, comm: Any, *, revolved: bool
    ) -> None:
        self.domain = distribute(generate(mesh) if isinstance(mesh, ProductMesh) else mesh, comm)
        cell, exactness = self.domain.basix_cell(), 2 * gauss_points - 1
        variant = basix.LagrangeVariant.gll_warped
        element = basix.ufl.element("Lagrange", cell, degree, lagrange_variant=variant)
        self.space = dolfinx.fem.functionspace(self.domain, element)
        self._psi, self._phi = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self._dx = ufl.dx(self.domain, metadata={"quadrature_degree": exactness})
        if revolved:
            self._dx = forms.Revolved(self._dx)

        samples = basix.ufl.quadrature_element(cell, degree=exactness)
        self._f = dolfinx.fem.Function(dolfinx.fem.functionspace(self.domain, samples))
        self.points = self._gauss_points(mesh.dimension)
        self._compiled: dict[Callable[..., Any], tuple[Any, list[Any]]] = {}

    def matrix(self, form: Callable[..., Any], f: Array | None = None, *values: Array) -> Mat:
        """Assemble a form, with a coefficient sampled at `points` and with some constants."""
        if form not in self._compiled:
            constants = [dolfinx.fem.Constant(self.domain, v.astype(complex)) for v in values]
            arguments = constants if f is None else [self._f, *constants]
            weak_form = form(self._psi, self._phi, *arguments, self._dx)
            self._compiled[form] = compile_form(weak_form), constants
        compiled, constants = self._compiled[form]
        if f is not None:
            self._f.x.array[:] = f
        for constant, value in zip(constants, values, strict=True):
            constant.value = value
        matrix = dolfinx.fem.petsc.assemble_matrix(compiled)
        matrix.assemble()
        return matrix

    def source(self, f: Array) -> Vec:
        """∫ f φ* for each Lagrange function φ."""
        if forms.source not in self._compiled:
            weak_form = forms.source(self._phi, self._f, self._dx)
            self._compiled[forms.source] = compile_form(weak_form), []
        self._f.x.array[:] = f
        vector = dolfinx.fem.petsc.assemble_vector(self._compiled[forms.source][0])
        vector.ghostUpdate(addv=True, mode=True)  # add the shared entries to their owners
        return vector

    def integral(self, f: Array) -> complex:
        return self.source(f).sum()  # the Lagrange functions add up to 1

    def _gauss_points(self, dimension: int) -> Points:
        space = self._f.function_space
        coordinates = space.tabulate_dof_coordinates()[:, :dimension]
        cells = np.empty(len(coordinates), dtype=int)
        cells[space.dofmap.list] = np.asarray(self.domain.topology.original_cell_index)[:, None]
        return Points(list(coordinates.T.copy()), cells)
