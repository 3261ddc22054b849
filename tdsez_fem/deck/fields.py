"""A deck's electric field, as the physical E(t): the charge has not entered."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.optimize import brentq

from ..arrays import Array
from ..model.coefficient import Coefficient, Points
from ..model.fields.quiver import RETURNING
from .settings import Deck

_SAMPLES = 20_001


class Field:
    """The components on the polarised axes."""

    def __init__(self, deck: Deck, axes: str) -> None:
        self._deck = deck
        self.texts: Mapping[str, str] = _components(deck, axes)

    def __call__(self, axis: str, times: Array) -> Array:
        component = Coefficient(f"the field along {axis}", self.texts.get(axis, 0), ["t"])
        with self._deck.blame("Laser" + axis.upper(), "Laser"):
            return np.broadcast_to(component(Points([times])), np.shape(times))

    def sampled(self) -> tuple[Array, Array]:
        """Times over the whole run, and each polarised component at them."""
        times = np.linspace(0, self._deck["FinalTime"], _SAMPLES)
        return times, np.array([self(axis, times) for axis in self.texts]).reshape(-1, _SAMPLES)

    def driven_axes(self) -> list[str]:
        """The polarised axes on which it is not always zero."""
        return [axis for axis, E in zip(self.texts, self.sampled()[1], strict=True) if E.any()]

    def frequency(self) -> float | None:
        """The greatest Omega of the polarised axes; else from the strongest component's zeros."""
        named = max((self._deck["Omega" + axis] for axis in self.texts), default=0)
        if named > 0:
            return named
        times, components = self.sampled()
        strongest = np.abs(components).max(axis=1).argmax()
        E = components[strongest]
        times, E = times[E != 0], E[E != 0]
        changes = np.flatnonzero(np.diff(np.sign(E)))
        if len(changes) < 3:
            return None
        along = partial(self, list(self.texts)[strongest])
        # The first and the last zero, each between two samples, are so many half periods apart.
        first, last = (brentq(along, times[i], times[i + 1], xtol=1e-14) for i in changes[[0, -1]])
        return np.pi * (len(changes) - 1) / (last - first)

    def returning_energy(self) -> float | None:
        """3.17 U_p, at unit mass; None for a field that does not oscillate."""
        peak = np.abs(self.sampled()[1]).max(initial=0)
        frequency = self.frequency() if peak else None
        if not frequency:
            return None
        return RETURNING * (peak / (2 * frequency)) ** 2


def binding_energy(deck: Deck) -> float:
    """TDSE-Z's guess before there are states: the target's depth, or else hydrogen's."""
    return -deck["TargetEigenvalue"] if deck["TargetEigenvalue"] < 0 else 0.5


def _components(deck: Deck, axes: str) -> dict[str, str]:
    chosen = deck["Polarization"]
    polarised = {"all": axes, "none": ""}.get(chosen, chosen)
    if stray := set(polarised) - set(axes):
        possible = ", ".join(axes)
        raise deck.error(
            "Polarization", f"a field here can point along {possible}, not {min(stray)}"
        )
    if not chosen and not deck.field_terms:
        raise deck.error(
            "Polarization",
            "it must name the field's axes, or be none for no field. EnablePropagation = 0 finds "
            "the states alone",
        )
    texts, used = {}, set[str]()
    for axis in polarised:
        own = "Laser" + axis.upper()
        key = own if deck[own] else "Laser"
        if not deck[key] and deck.field_terms:
            texts[axis] = "0"
            continue
        if not deck[key] or (deck.legacy and key == "Laser"):
            also = "; a legacy deck does not use Laser" if deck.legacy else " or Laser"
            raise deck.error("Polarization", f"the field along {axis} needs {own}{also}")
        expression = deck.expression(key, ["t"])
        texts[axis], used = expression.text, used | expression.names | {key}
    for key in ("Laser", "LaserX", "LaserY", "LaserZ"):
        if key not in used and deck[key] and not _is_zero(deck[key]):
            deck.notice(key, f"it is not used with Polarization = {chosen} and the other keys")
    if used.isdisjoint("Amp" + a for a in "xyz"):
        for key in ("Amp" + axis for axis in polarised if deck["Amp" + axis]):
            deck.notice(key, "it is only a named constant, which the field does not use")
    return texts


def _is_zero(text: str) -> bool:
    return not text.strip("0. ")
