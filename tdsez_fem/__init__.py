"""The stationary and time-dependent Schrödinger equation in one to three dimensions.

Names are imported on first use, so that reading stored results needs no DOLFINx.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import endings as _endings
from .version import __version__ as __version__

if TYPE_CHECKING:
    from . import analysis, forms, meshes, plot, splines, units
    from .accuracy import estimate_errors
    from .errors import AccuracyWarning, ConvergenceError
    from .evolution import propagate
    from .export import to_paraview
    from .few_level import bloch
    from .loading import load
    from .model.absorber import Absorber
    from .model.layers import heterostructure, layers
    from .model.materials import Material
    from .model.packet import Gaussian
    from .model.pulse import Pulse
    from .model.record import Record
    from .model.system import System
    from .parallel import echo
    from .run import Run
    from .spaces.wavefunction import Wavefunction
    from .states import States
    from .stationary import eigenstates

_HOMES = {
    "Absorber": "model.absorber",
    "AccuracyWarning": "errors",
    "ConvergenceError": "errors",
    "Gaussian": "model.packet",
    "Material": "model.materials",
    "Pulse": "model.pulse",
    "Record": "model.record",
    "Run": "run",
    "States": "states",
    "System": "model.system",
    "Wavefunction": "spaces.wavefunction",
    "bloch": "few_level",
    "echo": "parallel",
    "eigenstates": "stationary",
    "estimate_errors": "accuracy",
    "heterostructure": "model.layers",
    "layers": "model.layers",
    "load": "loading",
    "propagate": "evolution",
    "to_paraview": "export",
}

__all__ = [
    "Absorber",
    "AccuracyWarning",
    "ConvergenceError",
    "Gaussian",
    "Material",
    "Pulse",
    "Record",
    "Run",
    "States",
    "System",
    "Wavefunction",
    "analysis",
    "bloch",
    "echo",
    "eigenstates",
    "estimate_errors",
    "forms",
    "heterostructure",
    "layers",
    "load",
    "meshes",
    "plot",
    "propagate",
    "splines",
    "to_paraview",
    "units",
]

_endings.watch_if_launched()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
