"""A system's matrices behind one interface. The choice of engine is made here, and only here."""

from functools import lru_cache

from .. import comparison, native, parallel
from ..backend import PETSc
from ..meshes.product import ProductMesh
from ..model import roughness, samples
from ..model.system import System
from ..spaces.product import ProductSpace
from ..spaces.wavefunction import Space, space_of
from . import gpu
from .assembled import AssembledOperators
from .banded import BandedOperators
from .interface import Operators
from .tensor.engine import TensorOperators

# The tensor engine's work for each unknown grows with the length of an axis.
_LONGEST_AXIS = 2000
_last: list[object] = []
"""The system of the last operators, and the number of ranks that built them."""


def operators(system: System) -> Operators:
    """The operators of a system, on the engine that it asks for. The last ones are reused."""
    if not isinstance(system, System):
        raise TypeError(f"the first argument must be a System, not {type(system).__name__}")
    native.settle()
    with parallel.agreed():
        system.check_unchanged()
    if found := samples.system_differences(system):
        raise comparison.refusal(found)
    PETSc.garbage_cleanup(parallel.world())  # under MPI, what Python has dropped waits for this
    gpu.claim_options()
    # Building takes all ranks, so none may reuse what another lacks, or what it has built alone.
    if not all(parallel.collect(_last == [system, parallel.size()])):
        _build.cache_clear()
    _last[:] = system, parallel.size()
    return _build(system, _options_for_stored_matrices(system))


def each_rank_does_all(system: System) -> bool:
    """Whether the system gets the banded engine, on which no rank needs another."""
    line = isinstance(system.mesh, ProductMesh) and system.mesh.dimension == 1
    stored = system.engine == "assembled" or system.terms or _options_for_stored_matrices(system)
    return line and not stored


@lru_cache(maxsize=1)
def _build(system: System, options: tuple[str, ...]) -> Operators:
    if system.engine == "tensor" and options:
        raise ValueError(
            f"the PETSc option -{options[0]} needs a stored matrix, which engine='tensor' does not "
            "have; use engine='assembled' or 'auto'"
        )
    space = space_of(system)
    if isinstance(space, ProductSpace) and any(a.free.stop <= a.free.start for a in space.axes):
        raise ValueError(
            "the mesh has no unknowns between its walls; use more cells or a higher degree"
        )
    if system.terms:
        roughness.check(system)
        return AssembledOperators(system, space)
    result: Operators | None = None
    if isinstance(space, ProductSpace) and system.engine != "assembled" and not options:
        if system.mesh.dimension == 1:
            result = BandedOperators(system, space)
        elif system.engine == "tensor" or max(space.shape) <= _LONGEST_AXIS:
            tensor = TensorOperators(system, space)
            result = tensor if system.engine == "tensor" or not tensor.stiff else None
    chosen = result or _assemble(system, space)
    roughness.check(system)
    return chosen


def _assemble(system: System, space: Space) -> Operators:
    if isinstance(space, ProductSpace) and (space.basis, len(space.axes)) == ("bspline", 3):
        from .spline_matrices import SplineOperators  # Numba takes a second to start

        return SplineOperators(system, space)
    return AssembledOperators(system, space)


def _options_for_stored_matrices(system: System) -> tuple[str, ...]:
    prefixes: tuple[str, ...] = ("pc_", "st_pc_", "sub_", "mat_mumps", "st_mat_mumps", gpu.OPTION)
    if system.mesh.dimension == 1:  # the banded solve has no KSP to take them
        prefixes += ("ksp_type",)
    return tuple(sorted(name for name in PETSc.Options().getAll() if name.startswith(prefixes)))
