"""PETSc's linear solvers: our defaults, the user's options, and no silent failure."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..runtime import native
from ..runtime.backend import PETSc
from .layout import Mat, VectorLayout

_EXACT = ("lu", "cholesky", "redundant", "svd")


def use_factorisation(ksp: Any, *, mumps: bool) -> None:
    """Precondition by LU. PETSc's own is serial, does not pivot, and is slow on wide fronts."""
    ksp.pc.setType("lu")
    if (mumps or ksp.comm.size > 1) and PETSc.Sys.hasExternalPackage("mumps"):
        ksp.pc.setFactorSolverType("mumps")


def factorised(matrix: Mat, layout: VectorLayout) -> Callable[[Array, float], Array]:
    """The solve with a sparse matrix, by its LU factors. It meets any tolerance."""
    ksp = PETSc.KSP().create(layout.comm)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    use_factorisation(ksp, mumps=True)
    return lambda b, _: solve(ksp, layout, b)


def apply_options(ksp: Any, *prefixes: str) -> None:
    """Let the user's options under each prefix in turn override what has been set."""
    for prefix in prefixes:
        ksp.setOptionsPrefix(prefix or None)
        ksp.setFromOptions()
    if ksp.getType() != "preonly" or ksp.pc.getType() in _EXACT:
        return
    if any(petsc_option(prefix + "ksp_type") for prefix in prefixes):
        raise ValueError(
            f"-ksp_type preonly would apply the preconditioner {ksp.pc.getType()!r} once and call "
            "that a solution; add -pc_type lu, or choose a Krylov method"
        )
    ksp.setType("gmres")


def solve(
    ksp: Any, layout: VectorLayout, b: Array, *, rtol: float | None = None, advice: str = ""
) -> Array:
    """The solution, or a `ConvergenceError`. A tolerance in the user's options overrides `rtol`."""
    if rtol is not None and not petsc_option("ksp_rtol"):
        ksp.setTolerances(rtol=rtol)
    x = np.empty(b.shape, complex)
    with layout.view(b) as given, layout.view(x) as found:
        native.solve_linear(ksp, given, found)
    if (reason := ksp.getConvergedReason()) < 0:
        raise ConvergenceError(
            f"the linear solver ({ksp.getType()} with {ksp.pc.getType()}) stopped after "
            f"{ksp.getIterationNumber()} iterations: {reason_name(PETSc.KSP, reason)}{advice}"
        )
    return x


def reason_name(solver: Any, reason: int) -> str:
    names = vars(solver.ConvergedReason)
    return next((name for name, code in names.items() if code == reason), str(reason))


def petsc_option(name: str) -> bool:
    """Whether the user has set a PETSc option."""
    return PETSc.Options().hasName(name)
