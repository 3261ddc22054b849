"""Every key of a deck, with its reader, its default and its aliases."""

from typing import Any, NamedTuple

from .values import (
    Reader,
    boolean,
    by_axis,
    definitions,
    integer,
    interval,
    intervals,
    non_negative,
    number,
    on_existing_axes,
    positive,
    several,
    stride,
    verbatim,
    word,
)


class Key(NamedTuple):
    read: Reader
    default: Any = None
    aliases: str = ""


_KNOTS = word(
    "uniform", "symexp", "symtan", "symtanu", "symtann", "symlogtan", "hydrogenic", "interface",
    interfaces="interface", adaptive="adaptive", adaptive_wf="adaptive",
)  # fmt: skip
_OUTPUTS = word(
    "position", "acceleration", "dipole", "population", "energy", "current", "autocorrelation",
    "wfs", "none", "all", ac="autocorrelation",
)  # fmt: skip
_POLARISATIONS = word("", "none", "x", "y", "z", "xy", "xz", "yz", "xyz", "all")
_COUNTS, _LENGTHS, _ZEROS = by_axis(integer(), 0), by_axis(number, 0.0), (0, 0, 0)

KEYS = {
    "Verbose": Key(boolean, True),
    "StrictInput": Key(boolean, True),
    "Variables": Key(definitions),
    # The mesh and the basis
    "Dimension": Key(integer(1, 3), 1),
    "Domain": Key(intervals),
    **{f"LMin{a}": Key(number, -10.0) for a in "XYZ"},
    **{f"LMax{a}": Key(number, 10.0) for a in "XYZ"},
    **{f"Offset{a}": Key(number, 0.0) for a in "XYZ"},
    "Nelements": Key(integer(1), 100, "NSplines NumberOfSplines ElementCount NumberOfElements"),
    "SplineDegree": Key(integer(1, 14), 3),
    "NQuadratures": Key(integer(1, 20), 8),
    "QuadratureRule": Key(word("legendre", "lobatto", "reduced"), "legendre", "QuadratureType"),
    "Basis": Key(
        word("bspline", "bernstein", "lagrange", "spectral", "lobatto"), "bspline", "BasisType"
    ),
    "KnotSequence": Key(on_existing_axes(_KNOTS, "uniform"), ("uniform",) * 3),
    "KnotAlpha": Key(number, 0.0, "KnotGrading GradingStrength"),
    "HydrogenicNLin": Key(_COUNTS, _ZEROS, "HydrogenicInnerElements InnerElements"),
    "HydrogenicR1": Key(_LENGTHS, _ZEROS, "HydrogenicInnerSpacing InnerSpacing"),
    "HydrogenicNExp": Key(_COUNTS, _ZEROS, "HydrogenicOuterElements OuterElements"),
    "HydrogenicHMax": Key(_LENGTHS, _ZEROS, "HydrogenicMaxSpacing"),
    "TransverseElementFactor": Key(positive, 2.0),
    # The Hamiltonian
    "Potential": Key(verbatim, "", "ExternalPotential"),
    **{f"PotentialDerivative{a}": Key(verbatim) for a in "XYZ"},
    "Mass": Key(verbatim, "1.0"),
    "MassIsConstant": Key(boolean, False),
    "Charge": Key(number, -1.0, "ParticleCharge"),
    "BoundaryType": Key(
        word("neumann", "dirichlet", natural="neumann", wall="dirichlet"), "neumann", "Boundary"
    ),
    "EnableCAP": Key(boolean, False, "AbsorbingBoundary"),
    "CAPKmin": Key(number, 0.1),
    "CAPWidth": Key(number, 0.0, "CAPLayerWidth"),
    # The states
    "NBoundStates": Key(integer(0), 1, "NumberOfBoundStates"),
    "TargetEigenvalue": Key(number, 0.0, "TargetEnergy"),
    "NBoundStatesSave": Key(boolean, False, "SaveBoundStates"),
    "BoundStateFormat": Key(word("complex", "real"), "complex", "SaveStateFormat StateFormat"),
    "EnableLzDiag": Key(boolean, False, "LzDiag"),
    "Mode": Key(word("td", "kh", lab="td"), "td"),
    "KHWindow": Key(interval),
    "KHSamples": Key(integer(0, 100_000), 0),
    # The run
    "InitialState": Key(verbatim, "ground", "StartState"),
    "NormalizeInitialState": Key(boolean, True, "NormalizePsi0"),
    "WavepacketCenter": Key(_LENGTHS, _ZEROS),
    "WavepacketMomentum": Key(_LENGTHS, _ZEROS),
    "WavepacketWidth": Key(by_axis(positive, 1.0), (1.0,) * 3),
    "EnablePropagation": Key(boolean, True),
    "TimeStep": Key(number, 0.01, "TimeStepSize"),
    "FinalTime": Key(number, 100.0, "TotalTime"),
    "Propagator": Key(word("cn", "pade22", "magnus4", "split"), "cn"),
    "AccelerationMethod": Key(word("auto", "operator", "discrete"), "auto"),
    # The field
    "Polarization": Key(_POLARISATIONS, "", "LaserPolarization DriverPolarization"),
    **{f"Laser{a}": Key(verbatim, "", f"Driver{a}") for a in ("", *"XYZ")},
    **{f"{name}{a}": Key(number, 0.0) for name in ("Amp", "Omega", "CEP") for a in "xyz"},
    "LaserAmplitude": Key(by_axis(number), None, "DriverAmplitude"),
    "LaserFrequency": Key(by_axis(number), None, "DriverFrequency"),
    "CarrierEnvelopePhase": Key(by_axis(number), None, "DriverCEP"),
    "Gauge": Key(word("length", "velocity"), "length"),
    "FieldTerm": Key(verbatim, "", "StructuredField"),
    # The output
    "PhysicsOutput": Key(several(_OUTPUTS), ("all",), "OutputQuantities"),
    "ObserveAllAxes": Key(boolean, True),
    "OutputStrideObs": Key(stride(), 1, "ObservableStride"),
    "OutputStrideWFS": Key(stride(0), 100),
    "HDF5Compress": Key(boolean, False),
    "HDF5CompressLevel": Key(integer(0, 9), 6),
    "SaveDipoleMatrix": Key(boolean, False),
    "SaveDipoleAxes": Key(verbatim, ""),
    "EnableGPU": Key(boolean, False),
    # Checkpoints
    "CheckpointStride": Key(stride(0), 0),
    "CheckpointWallTime": Key(non_negative, 0.0),
    "Restart": Key(boolean, False),
    "CheckpointFile": Key(verbatim, ""),
    # Photoelectrons. All but the first are read by surff.py, and only if it is on.
    "TSurff": Key(boolean, False),
    **dict.fromkeys(
        [
            "SurffRadius", "SurffKmax", "SurffKmin", "SurffNk", "SurffMomenta", "SurffQuadrature",
            "OutputStrideSurff", "SurffMassTolerance", "SurffPotentialTolerance", "SurffInterior",
            "SurffEndTerm", "SurffEndTermDk",
        ],
        Key(verbatim),
    ),
    # Of no effect: multipoles, which are refused unless off, and the tuning of TDSE-Z's solvers
    "Multipole": Key(integer(), 1),
    **dict.fromkeys(
        [
            "PropagationDirection", "MultipoleMagnetic", "SpeedOfLight", "OutputStrideTS",
            "MGLevels", "MGSmooth",
        ],
        Key(verbatim),
    ),
    "CheckpointGuess": Key(boolean, False),
    "UseDirectSolve": Key(boolean, False, "DirectSolve"),
    "Preconditioner": Key(word("asm", "mg", "gamg"), "asm"),
    # Our own
    "Mesh": Key(verbatim, ""),
    "MeshUnit": Key(positive, 1.0),
    "Geometry": Key(word("cartesian", "cylinder", "radial"), "cartesian"),
    "Azimuthal": Key(integer(-1000, 1000), 0),
    "HighestL": Key(integer(0, 1000)),
    "HighestM": Key(integer(0, 1000)),
    "StatesL": Key(several(integer(0))),
    "StatesM": Key(several(integer())),
    "Engine": Key(word("auto", "tensor", "assembled"), "auto"),
    "Dialect": Key(word("auto", "current", "legacy"), "auto"),
    "CheckpointInterval": Key(positive, 300.0),
    "MemoryLimit": Key(positive),
}  # fmt: skip

BY_PART = ("Potential", "Mass", "BoundaryType")
"""Those that may be given for one region or wall, as `Key[name]`."""
ACCUMULATING = ("Variables", "FieldTerm")
FILLS = {"LaserAmplitude": "Amp", "LaserFrequency": "Omega", "CarrierEnvelopePhase": "CEP"}

# Keys of the legacy dialect.
TELLTALES = ("Hbar", "Planck", "EnvelopeType", "OutputStrideAC")
OLD_CONSTANTS = {
    "Amplitude": 0.0, "Omega": 0.056954, "Phase": 0.0, "PulseDuration": 0.0, "PulseCenter": 0.0,
}  # fmt: skip
REMOVED = (
    *OLD_CONSTANTS, "Envelope", "Gamma", "CapStrength", "LMin", "LMax", "dinvMassX", "dinvMassY",
    "dinvMassZ", "SurffCouplingSign", "AdaptiveKappa", "AdaptivePower", "AdaptiveWFCoarseN",
    "AdaptiveWFKinLambda",
)  # fmt: skip

SPELLINGS = {
    spelling.lower(): (spelling, name)
    for name, key in (KEYS | dict.fromkeys(TELLTALES + REMOVED, Key(verbatim))).items()
    for spelling in (name, *key.aliases.split())
}
"""From any case of a key or an alias to its proper case, and to the key."""


def canonical(spelling: str) -> str | None:
    return SPELLINGS.get(spelling.lower(), (None, None))[1]
