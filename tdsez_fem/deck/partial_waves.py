"""`Geometry = radial`: its mesh, its states' l and m, and the keys that do not go with it."""

from collections.abc import Collection, Sequence

import numpy as np

from ..arrays import Array
from ..checks import memory
from ..meshes.radial import RadialMesh, radial
from ..model.system import System
from ..spaces.harmonics import Waves
from .settings import Deck

_OWN = ("HighestL", "HighestM", "StatesL", "StatesM")
_LISTS = ("KnotSequence", *("Hydrogenic" + key for key in ("NLin", "R1", "NExp", "HMax")))
_NO_EXPORT = "TDSE-Z's layout has no room for partial waves; tz.load reads the states as they are"
# For each key, a value that a radial mesh cannot follow, and why.
_REFUSED = {
    "Mode": ("kh", "the Kramers-Henneberger potential is not central; use Geometry = cylinder"),
    "Engine": ("assembled", "Geometry = radial has the tensor engine alone"),
    "EnableGPU": (True, "Geometry = radial has no assembled engine, which alone uses a GPU"),
    "NBoundStatesSave": (True, _NO_EXPORT),
    "BoundStateFormat": ("real", _NO_EXPORT),
}


def review_keys(deck: Deck) -> None:
    if deck["Geometry"] != "radial":
        for key in _OWN:
            if key in deck.given:
                raise deck.error(key, "it needs Geometry = radial")
        return
    if deck["HighestL"] is None:
        raise deck.error("Geometry", "radial needs HighestL, the highest l of its partial waves")
    if _highest_m(deck) > deck["HighestL"]:
        raise deck.error("HighestM", f"it cannot exceed HighestL = {deck['HighestL']}")
    for key, (value, reason) in _REFUSED.items():
        if deck[key] == value:
            raise deck.error(key, reason)
    if deck["Azimuthal"]:
        raise deck.error("Azimuthal", "it needs Geometry = cylinder; here StatesM chooses the m")
    _review_axis(deck)
    _review_selection(deck)


def _review_axis(deck: Deck) -> None:
    for key in ("LMinY", "LMaxY", "LMinZ", "LMaxZ", "TransverseElementFactor"):
        if key in deck.given:
            raise deck.error(key, "Geometry = radial has the one axis r, with the keys of x")
    for key in ("OffsetX", "OffsetY", "OffsetZ"):
        if deck[key]:
            raise deck.error(key, "Geometry = radial is centred on the origin")
    for key in _LISTS:
        if len(set(deck[key])) > 1:
            raise deck.error(key, "Geometry = radial has the one axis r, so it takes one entry")


def _review_selection(deck: Deck) -> None:
    for key, limit, highest in (
        ("StatesL", "HighestL", deck["HighestL"]),
        ("StatesM", "HighestM" if "HighestM" in deck.given else "HighestL", _highest_m(deck)),
    ):
        if deck[key] and not deck["NBoundStates"]:
            raise deck.error(key, "it chooses among the states, and NBoundStates = 0 finds none")
        if beyond := [n for n in deck[key] or () if abs(n) > highest]:
            raise deck.error(key, f"{beyond[0]} lies beyond {limit} = {highest}")
    if deck["StatesL"] and deck["StatesM"]:
        m = max(deck["StatesM"], key=abs)
        if abs(m) > max(deck["StatesL"]):
            raise deck.error("StatesM", f"no l of StatesL has m = {m}, since |m| is at most l")


def _highest_m(deck: Deck) -> int:
    return deck["HighestL"] if deck["HighestM"] is None else deck["HighestM"]


def mesh(deck: Deck, breakpoints: Array, interfaces: Sequence[float]) -> RadialMesh:
    return radial(
        breakpoints, l_max=deck["HighestL"], m_max=deck["HighestM"], interfaces=interfaces
    )


def check_field(deck: Deck, driven: Collection[str]) -> None:
    """Refuse a field along these axes if the waves leave it nothing to couple."""
    if deck["Geometry"] != "radial":
        return
    if driven and deck["HighestL"] == 0:
        raise deck.error("HighestL", "a field changes l, so with s waves alone it has no effect")
    if (across := set(driven) - {"z"}) and _highest_m(deck) == 0:
        raise deck.error(
            "HighestM",
            f"a field along {min(across)} changes m, so with m = 0 alone it has no effect; leave "
            "HighestM out, or polarise along z",
        )


def state_count(deck: Deck, system: System) -> int:
    """How many states there are to choose from: one for each unknown of the chosen waves."""
    size = memory.unknowns(system)
    if not isinstance(system.mesh, RadialMesh):
        return size
    waves = Waves(system.mesh.l_max, system.mesh.m_max)
    l, m = deck["StatesL"] or waves.l, deck["StatesM"] or waves.m
    return size // len(waves) * int(np.sum(np.isin(waves.l, l) & np.isin(waves.m, m)))
