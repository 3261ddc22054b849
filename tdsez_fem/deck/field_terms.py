"""`FieldTerm = w ; f`: each line is one of the library's perturbations."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..model.coefficient import Points
from ..model.fields.perturbations import Perturbation, perturbations_of
from ..model.system import System
from . import geometry
from .settings import Deck
from .text import Entry


class FieldTerm(NamedTuple):
    entry: Entry
    profile: str
    """With the charge's sign."""
    signal: str
    checked: Perturbation


def review_keys(deck: Deck, *, propagating: bool) -> None:
    if not deck.field_terms:
        return
    if deck["Mode"] == "kh":
        raise deck.error("FieldTerm", "Mode = kh averages over a uniform field alone")
    if not propagating:
        deck.notice("FieldTerm", "it acts in a propagation alone, and not on the states")
    elif deck["AccelerationMethod"] == "operator":
        raise deck.error("FieldTerm", "it needs AccelerationMethod = discrete, or auto")


def read(deck: Deck, system: System, sign: float) -> tuple[FieldTerm, ...]:
    return tuple(_term(deck, entry, system, sign) for entry in deck.field_terms)


def check_signal(term: FieldTerm, times: Array) -> Array:
    """Its values, which must be finite."""
    try:
        return term.checked.signal(times)[:, 0]
    except ValueError as error:
        raise term.entry.error(_in_deck_words(error)) from None


def _term(deck: Deck, entry: Entry, system: System, sign: float) -> FieldTerm:
    sides = [side.strip() for side in entry.value.split(";")]
    if len(sides) != 2 or not all(sides):
        raise entry.error("it takes a profile, one semicolon and a signal, as in x^2 ; sin(t)")
    try:
        profile = geometry.scaled(deck.formula(sides[0], system.mesh.coordinates).text, sign)
        signal = deck.formula(sides[1], ["t"]).text
        (checked,) = perturbations_of([(profile, signal)], system)
        checked.profile(Points(*system.mesh.scattered(64)))
        checked.signal(np.zeros(1))
    except ValueError as error:
        raise entry.error(_in_deck_words(error)) from None
    return FieldTerm(entry, profile, signal, checked)


def _in_deck_words(error: ValueError) -> str:
    return str(error).replace(" of perturbations[0]", "")
