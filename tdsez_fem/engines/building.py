"""A system's matrices behind one interface, on the engine that `choice.choose` names."""

from functools import lru_cache

from ..model.system import System
from ..operators.interface import Operators
from ..runtime import comparison, native, parallel
from ..runtime.backend import PETSc
from ..spaces import rank_samples
from ..spaces.product import ProductSpace
from ..spaces.wavefunction import Space, space_of
from . import choice, gpu
from .assembled.engine import AssembledOperators
from .banded.engine import BandedOperators
from .tensor.engine import TensorOperators

_last: list[object] = []
"""The system of the last operators, and the number of ranks that built them."""


def engine_of(system: System) -> str:
    """The engine that `operators` takes for a system, under PETSc's present options."""
    if not isinstance(system, System):
        raise TypeError(f"the first argument must be a System, not {type(system).__name__}")
    gpu.claim_options()
    return choice.choose(system, PETSc.Options().getAll())


def operators(system: System) -> Operators:
    """The operators of a system, on the engine that it asks for. The last ones are reused."""
    native.settle()
    engine = engine_of(system)
    with parallel.agreed():
        system.check_unchanged()
    if found := rank_samples.system_differences(system):
        raise comparison.refusal(found)
    PETSc.garbage_cleanup(parallel.world())  # under MPI, what Python has dropped waits for this
    # Building takes all ranks, so none may reuse what another lacks, or what it has built alone.
    if not all(parallel.collect(_last == [system, parallel.size()])):
        _build.cache_clear()
    _last[:] = system, parallel.size()
    return _build(system, engine, choice.needing_matrices(system, PETSc.Options().getAll()))


def each_rank_does_all(system: System) -> bool:
    """Whether the system gets the banded engine, on which no rank needs another."""
    return system.mesh.dimension == 1 and engine_of(system) == "tensor"


@lru_cache(maxsize=1)
def _build(system: System, engine: str, _options: tuple[str, ...]) -> Operators:
    """Operators that were built under other options are not reused."""
    space = space_of(system)
    if isinstance(space, ProductSpace) and any(a.free.stop <= a.free.start for a in space.axes):
        raise ValueError(
            "the mesh has no unknowns between its walls; use more cells or a higher degree"
        )
    if system.terms:
        return AssembledOperators(system, space)
    if engine == "tensor":
        assert isinstance(space, ProductSpace)
        chosen: Operators = (BandedOperators if len(space.axes) == 1 else TensorOperators)(
            system, space
        )
    else:
        chosen = _assemble(system, space)
    return chosen


def _assemble(system: System, space: Space) -> Operators:
    if isinstance(space, ProductSpace) and (space.basis, len(space.axes)) == ("bspline", 3):
        from .assembled.splines import SplineOperators  # Numba takes a second to start

        return SplineOperators(system, space)
    return AssembledOperators(system, space)
