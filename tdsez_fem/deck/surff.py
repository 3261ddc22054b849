"""`TSurff` and its keys, as a `Detector` and the momenta at which its amplitudes are wanted."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..detection import placement
from ..detection.exterior import Exterior, Face, on_axis, on_rays
from ..model.absorber import Absorber
from ..model.coefficient import Points
from ..model.detector import Detector
from ..model.system import System
from ..runtime import parallel
from . import field_terms, geometry, text, values
from .field_terms import FieldTerm
from .fields import Field
from .settings import Deck

_MOST_MOMENTA = 50_000_000
_OVER = 1e-8  # of a signal's peak
_FLAT_PROFILE = 1e-6  # of its steepest slope
_PROFILE_SAMPLES = {1: 2001, 2: 121, 3: 33}  # on each axis
_STARTS_AS_NUMBER = re.compile(r"[-+]?\.?\d")

# These keys are read only if TSurff is on. Each has its reader and its default.
_KEYS: dict[str, tuple[values.Reader, Any]] = {
    "SurffRadius": (values.number, 0.0),
    "SurffKmax": (values.by_axis(values.number, 0.0), (0.0,) * 3),
    "SurffKmin": (values.by_axis(values.number, 0.0), None),
    "SurffNk": (values.by_axis(values.integer(), 0), (0,) * 3),
    "OutputStrideSurff": (values.stride(1), 1),
    "SurffQuadrature": (values.integer(0, 64), 0),
    "SurffMassTolerance": (values.non_negative, 1e-6),
    "SurffPotentialTolerance": (values.non_negative, 1e-6),
    "SurffInterior": (values.boolean, False),
    "SurffEndTerm": (values.boolean, False),
    "SurffEndTermDk": (values.non_negative, 0.0),
}


class DeckDetector(Detector):
    """It takes the mass and the potential at (R, 0, 0) for those of all the exterior."""


@placement.exteriors.register
def _(detector: DeckDetector, system: System) -> dict[Face, Exterior]:
    faces = placement.faces_of(detector, system)
    return dict.fromkeys(faces, _exterior(system, detector.radius, faces))


@dataclass(frozen=True, eq=False)
class Surff:
    detector: DeckDetector
    momenta: Array
    """Canonical ones, indexed [momentum, axis]."""
    grid: Sequence[Array] | None
    """Their values on each axis, unless they were listed."""
    interior: bool
    stride: int
    quadrature: int


def read(
    deck: Deck, system: System, absorber: Absorber | None, field: Field, terms: Sequence[FieldTerm]
) -> Surff:
    """For a deck that propagates."""
    if not geometry.is_tdsez_box(system.mesh):
        raise deck.error(
            "TSurff",
            "TDSE-Z's surface is a cube in a Cartesian box. On a cylinder or a radial mesh, use "
            "the library's Detector",
        )
    given = {
        key: deck.read(key, reader) if deck[key] is not None else default
        for key, (reader, default) in _KEYS.items()
    }
    radius = given["SurffRadius"]
    _check_radius(deck, system, absorber, radius)
    grid = None if deck["SurffMomenta"] else _grid(deck, given, system.mesh.dimension)
    if grid is None:
        momenta = _listed(deck, system.mesh.dimension)
    else:
        momenta = np.stack(np.meshgrid(*grid, indexing="ij"), -1).reshape(-1, len(grid))
    k_max = max(float(np.linalg.norm(momenta, axis=1).max()), 1 / radius)
    detector = DeckDetector(radius=radius, k_max=k_max, end_term=given["SurffEndTerm"])

    _check_exterior(deck, given, system, detector)
    for term in terms:
        _check_flat_outside(term, system, radius)
    if detector.end_term:
        _check_end_term(deck, given, field, terms)
    if given["OutputStrideSurff"] > 1:
        deck.notice("OutputStrideSurff", "every step is counted, which costs no more here")
    quadrature = given["SurffQuadrature"] or deck["NQuadratures"]
    return Surff(
        detector, momenta, grid, given["SurffInterior"], given["OutputStrideSurff"], quadrature
    )


def _check_radius(deck: Deck, system: System, absorber: Absorber | None, radius: float) -> None:
    key = "SurffRadius" if "SurffRadius" in deck.given else "TSurff"
    if radius <= 0:
        raise deck.error(key, "the surface needs a positive SurffRadius")
    room = min(-system.mesh.bounds[:, 0].max(), system.mesh.bounds[:, 1].min())
    if radius >= room:
        raise deck.error(key, f"the surface must lie within the box, which ends {room:g} from 0")
    if absorber and radius >= (room := room - absorber.width):
        raise deck.error(key, f"the surface must lie before the absorber, which begins at {room:g}")


def _grid(deck: Deck, given: dict[str, Any], dimension: int) -> list[Array]:
    highs, counts = given["SurffKmax"][:dimension], given["SurffNk"][:dimension]
    lows = (given["SurffKmin"] or [0.0 - k for k in highs])[:dimension]
    key = "SurffNk" if "SurffNk" in deck.given else "TSurff"
    if min(counts) < 1:
        raise deck.error(key, "it needs SurffNk of at least 1 on every axis, or SurffMomenta")
    if math.prod(counts) > _MOST_MOMENTA:
        raise deck.error(key, f"a grid may have {_MOST_MOMENTA:,} momenta at most")
    for name, lo, hi, count in zip("xyz", lows, highs, counts, strict=False):
        if count > 1 and hi <= lo:
            key = next((k for k in ("SurffKmax", "SurffKmin") if k in deck.given), key)
            raise deck.error(key, f"along {name}, SurffKmax must exceed SurffKmin = {lo:g}")
    return [np.linspace(*line) for line in zip(lows, highs, counts, strict=True)]


def _listed(deck: Deck, dimension: int) -> Array:
    """From the rows that begin with a number. Further columns are passed over."""
    path = Path(deck["SurffMomenta"])
    try:
        content = parallel.once_for(path.absolute(), lambda: text.decode(path.read_bytes()))
    except OSError as error:
        problem = f"cannot read {str(path)!r} from the working directory: {error.strerror}"
        raise deck.error("SurffMomenta", problem) from None
    rows = []
    for place, line in text.statements(content, str(path)):
        if _STARTS_AS_NUMBER.match(line):
            cells = re.split(r"\s*[,;]\s+|\s+", line.lower().replace("d", "e"))[:dimension]
            try:
                rows.append([float(cell) for cell in cells])
            except ValueError:
                rows.append([])
            if len(rows[-1]) < dimension or not np.isfinite(rows[-1]).all():
                raise deck.error(
                    "SurffMomenta",
                    f"{place} must begin with {dimension} number(s), with decimal points and "
                    f"blanks between them, not {line[:60]!r}",
                )
    if not rows:
        raise deck.error("SurffMomenta", f"{str(path)!r} lists no momentum")
    return np.array(rows)


def _exterior(system: System, radius: float, faces: Sequence[Face]) -> Exterior:
    place = np.array([radius * (1 + 1e-12)])
    (V,), (mass,) = (on_axis(f, system, Face(0, 1), place) for f in (system.V, system.m))
    unevenness = float(np.abs(on_rays(system.V, system, radius, faces) - V).max())
    of_mass = float(np.abs(on_rays(system.m, system, radius, faces) / mass - 1).max())
    return Exterior(float(mass), float(V), 0.0, unevenness, unevenness, of_mass)


def _check_exterior(
    deck: Deck, given: dict[str, Any], system: System, detector: DeckDetector
) -> None:
    exterior = next(iter(placement.exteriors(detector, system).values()))
    for name, found, what in (
        ("Mass", exterior.mass_unevenness, "of itself"),
        ("Potential", exterior.unevenness, "hartree"),
    ):
        if not found <= (allowed := given[f"Surff{name}Tolerance"]):
            raise deck.error(
                "SurffRadius",
                f"beyond the surface the {name} varies by {found:.3g} {what}, which exceeds "
                f"Surff{name}Tolerance = {allowed:g}. Move the surface out, or flatten the {name}",
            )


def _check_flat_outside(term: FieldTerm, system: System, radius: float) -> None:
    lines = [
        np.linspace(lo, hi, _PROFILE_SAMPLES[system.mesh.dimension])
        for lo, hi in system.mesh.bounds
    ]
    places = np.meshgrid(*lines, indexing="ij")
    w = np.broadcast_to(term.checked.profile.unchecked(Points(places)), places[0].shape)
    slopes = np.linalg.norm([np.gradient(w, x, axis=d) for d, x in enumerate(lines)], axis=0)
    slopes = np.nan_to_num(slopes, posinf=0)
    outside = slopes[np.abs(places).max(axis=0) >= radius].max(initial=0)
    if outside > max(_FLAT_PROFILE * slopes.max(), 1e-12 * np.nanmax(np.abs(w))):
        raise term.entry.error("with TSurff, its profile must be flat beyond SurffRadius")


def _check_end_term(
    deck: Deck, given: dict[str, Any], field: Field, terms: Sequence[FieldTerm]
) -> None:
    if not deck["EnableCAP"]:
        raise deck.error("SurffEndTerm", "it needs EnableCAP = 1")
    if given["SurffInterior"]:
        raise deck.error("SurffEndTerm", "it counts the same electrons as SurffInterior; keep one")
    end = deck["FinalTime"]
    times = np.append(np.linspace(0, end, 201), np.linspace(end, end + 100 * deck["TimeStep"], 201))
    signals = {"the field": [field(axis, times) for axis in field.texts]}
    signals |= {
        f"the FieldTerm of {t.entry.place}": [field_terms.check_signal(t, times)] for t in terms
    }
    for name, components in signals.items():
        during, after = np.split(
            np.abs(components).reshape(-1, len(times)).max(axis=0, initial=0), 2
        )
        if after.max() > _OVER * during.max():
            raise deck.error(
                "SurffEndTerm",
                f"{name} must be over by FinalTime. Run longer, or end its formula, as in "
                "t < T ? ... : 0",
            )
