"""A system's matrices behind one interface, on the engine that `engines.choose` names."""

from functools import lru_cache

from .. import engines
from ..backend import MPI, PETSc
from ..model import roughness
from ..model.system import System
from ..spaces.product import ProductSpace
from ..spaces.wavefunction import Space, space_of
from . import gpu
from .assembled import AssembledOperators
from .banded import BandedOperators
from .interface import Operators
from .tensor.engine import TensorOperators


def engine_of(system: System) -> str:
    """The engine that `operators` takes for a system, under PETSc's present options."""
    if not isinstance(system, System):
        raise TypeError(f"the first argument must be a System, not {type(system).__name__}")
    gpu.claim_options()
    return engines.choose(system, PETSc.Options().getAll())


def operators(system: System) -> Operators:
    """The operators of a system, on the engine that it asks for. The last ones are reused."""
    engine = engine_of(system)
    system.check_unchanged()
    PETSc.garbage_cleanup(MPI.COMM_WORLD)  # under MPI, what Python has dropped waits for this
    return _build(system, engine, engines.needing_matrices(system, PETSc.Options().getAll()))


@lru_cache(maxsize=1)
def _build(system: System, engine: str, _options: tuple[str, ...]) -> Operators:
    """Operators that were built under other options are not reused."""
    space = space_of(system)
    if isinstance(space, ProductSpace) and any(a.free.stop <= a.free.start for a in space.axes):
        raise ValueError(
            "the mesh has no unknowns between its walls; use more cells or a higher degree"
        )
    if system.terms:
        roughness.check(system)
        return AssembledOperators(system, space)
    if engine == "tensor":
        assert isinstance(space, ProductSpace)
        chosen: Operators = (BandedOperators if len(space.axes) == 1 else TensorOperators)(
            system, space
        )
    else:
        chosen = _assemble(system, space)
    roughness.check(system)
    return chosen


def _assemble(system: System, space: Space) -> Operators:
    if isinstance(space, ProductSpace) and (space.basis, len(space.axes)) == ("bspline", 3):
        from .spline_matrices import SplineOperators  # Numba takes a second to start

        return SplineOperators(system, space)
    return AssembledOperators(system, space)
