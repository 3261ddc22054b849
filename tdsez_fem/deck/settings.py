"""A deck's lines as checked values."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..model.expressions.expression import Expression
from . import dialect, keys, text, values
from .keys import KEYS
from .text import BAD_KEY, DeckError, Entry

OVERRIDE = "--set"
"""The place of an entry that comes from the command line."""
_BOUND = (
    "Charge", "Dimension", "SplineDegree", "Nelements", "TargetEigenvalue", "TimeStep",
    "FinalTime", "CAPKmin", "KnotAlpha", "NQuadratures", "NBoundStates",
    *(name + a for name in ("LMin", "LMax", "Offset") for a in "XYZ"),
    *(name + a for name in keys.FILLS.values() for a in "xyz"),
)  # fmt: skip


@dataclass
class Deck:
    """`deck["Key"]` is a key's value, under its first name."""

    path: Path
    legacy: bool = False
    notices: list[str] = field(default_factory=list)
    given: dict[str, Entry] = field(default_factory=dict)
    """The line that set each key, or each `Key[part]`."""
    settings: dict[str, Any] = field(default_factory=lambda: {k: KEYS[k].default for k in KEYS})
    variables: dict[str, float] = field(default_factory=dict)
    field_terms: list[Entry] = field(default_factory=list)

    def __getitem__(self, key: str) -> Any:
        return self.settings[key]

    def parts(self, key: str) -> dict[str, str]:
        """For each name in a `Key[name]`, that whole label."""
        return {e.part: k for k, e in self.given.items() if e.part and k.startswith(key + "[")}

    def expression(self, key: str, variables: Sequence[str], **absent: float) -> Expression:
        with self.blame(key):
            return self.formula(self[key], variables, **absent)

    def formula(self, text: str, variables: Sequence[str], **absent: float) -> Expression:
        """Any text, with the deck's named constants."""
        bound = {name: self[name] for name in _BOUND}
        bound |= {"Q": self["Charge"], "NSplines": self["Nelements"]}
        if self.legacy:
            bound |= {name: self.settings.get(name, x) for name, x in keys.OLD_CONSTANTS.items()}
        if clash := sorted(self.variables.keys() & set(variables)):
            raise ValueError(f"{clash[0]} is a coordinate here, but Variables defines it")
        return values.expression(text, variables, bound | self.variables | absent)

    def read(self, key: str, reader: values.Reader) -> Any:
        """The value of a key that was given, and has been kept as text."""
        return _read(self, self.given[key], reader)

    def error(self, key: str, problem: str) -> DeckError:
        return self.given.get(key, Entry(str(self.path), key, None, "")).error(problem)

    def notice(self, key: str, remark: str) -> None:
        self.notices.append(self.error(key, remark).message)

    @contextmanager
    def blame(self, *candidates: str) -> Iterator[None]:
        """Report a `ValueError` at the line of the first of some keys that the deck gives."""
        try:
            yield
        except DeckError:
            raise
        except ValueError as error:
            key = next((key for key in candidates if key in self.given), candidates[0])
            raise self.error(key, str(error)) from None

    def canonical_text(self) -> str:
        """The deck as it was understood, with its overrides, in plain UTF-8."""
        lines = ["Dialect = legacy"] * self.legacy
        if self.variables:
            lines.append(
                "Variables = " + ", ".join(f"{k}={v!r}" for k, v in self.variables.items())
            )
        for key, entry in self.given.items():
            value = self.settings.get(key, entry.value)
            if key[:-1] in ("LMin", "LMax"):
                value -= self["Offset" + key[-1]]
            if key not in ("Variables", "Dialect", "Domain", "FieldTerm", *keys.FILLS):
                listed = value if isinstance(value, tuple) else [value]
                words = (str(int(x) if isinstance(x, bool) else x) for x in listed)
                lines.append(f"{key} = {', '.join(words)}")
        lines += [f"FieldTerm = {entry.value}" for entry in self.field_terms]
        return "\n".join(lines) + "\n"


def parse(content: str, path: Path, overrides: Sequence[str] = ()) -> Deck:
    """Read a deck's text, and then each `Key=value` of the overrides."""
    entries = [_entry(*statement) for statement in text.statements(content, str(path))]
    if not entries:
        raise DeckError(f"{path}: the deck is empty")
    extra = [_entry(OVERRIDE, text.tidy(override)) for override in overrides]
    deck = Deck(path)
    extra = _define_variables(deck, entries, extra)
    # These come first: how the other lines are read depends on them.
    for entry in _named(entries + extra, "Dialect", "Dimension", "Geometry"):
        _apply(deck, entry)
    if deck["Geometry"] != "cartesian" and "Dimension" not in deck.given:
        deck.settings["Dimension"] = 3
    _choose_dialect(deck, entries)
    deck.given.clear()

    for entry in entries + extra:
        if _is_known(deck, entry):
            _apply(deck, entry)
    _check_repeats(deck, entries)
    for key in sorted(deck.variables.keys() & deck.given.keys() & set(_BOUND)):
        if deck.variables[key] != deck[key]:
            deck.notice(key, f"expressions take {key} = {deck.variables[key]:g} from Variables")
    for axis in "XYZ":
        for end in ("LMin", "LMax"):
            deck.settings[end + axis] += deck["Offset" + axis]
    return deck


def _entry(place: str, statement: str) -> Entry:
    if entry := text.split(place, statement):
        return entry
    if re.match(r"//|[;!%*\[]", statement):
        hint = "; a comment starts with #"
    else:
        first, *rest = re.split(r"[\s:]+", statement, maxsplit=1)
        nearest = _nearest(first)
        hint = f"; did you mean {nearest} = {''.join(rest):.40}?" if nearest else ""
    raise DeckError(f"{place}: {statement[:60]!r} is no 'Key = value'{hint}", BAD_KEY)


def _nearest(word: str, cutoff: float = 0.6) -> str | None:
    current = [s for s, (_, name) in keys.SPELLINGS.items() if name in KEYS]
    close = get_close_matches(word.lower()[:60], current, 1, cutoff)
    return keys.SPELLINGS[close[0]][0] if close else None


def _named(entries: Sequence[Entry], *names: str) -> list[Entry]:
    return [entry for entry in entries if keys.canonical(entry.key) in names]


def _define_variables(deck: Deck, entries: Sequence[Entry], extra: Sequence[Entry]) -> list[Entry]:
    """Returns the overrides of keys. One of a variable reaches all that is defined by it."""
    lines = _named(entries, "Variables")
    for entry in lines:
        deck.variables |= _read(deck, entry, values.definitions)
    pinned: dict[str, float] = {}
    others = []
    for entry in extra:
        if keys.canonical(entry.key) == "Variables":
            pinned |= _read(deck, entry, values.definitions)
            continue
        name = values.respelt(entry.key, deck.variables)
        if name in deck.variables:
            pinned[name] = _read(deck, entry, values.number)
        if name not in deck.variables or keys.canonical(entry.key) in KEYS:
            others.append(entry)
    deck.variables |= pinned
    for entry in lines if pinned else ():
        for part in values.items(entry.value):
            deck.variables |= _read(deck, entry._replace(value=part), values.definitions) | pinned
    return others


def _choose_dialect(deck: Deck, entries: Sequence[Entry]) -> None:
    signs = dialect.legacy_signs(entries) if deck["Dialect"] == "auto" else []
    deck.legacy = bool(signs) or deck["Dialect"] == "legacy"
    if deck.legacy:
        deck.settings["Charge"] = 1.0
        why = f", by {', '.join(signs)}" if signs else ""
        deck.notices.append(
            f"{deck.path}: a legacy deck{why}. It runs with its old meaning: the charge is +1 by "
            "default and does not enter H, and the absorber is the old one. "
            "Dialect = current says otherwise"
        )


def _is_known(deck: Deck, entry: Entry) -> bool:
    name = keys.canonical(entry.key)
    waves = re.fullmatch(r"([lm])_?max", entry.key.lower())
    if waves and deck["Geometry"] == "radial":  # in a legacy deck too, whose LMax is a length
        letter = waves[1]
        problem = f"the highest {letter} is Highest{letter.upper()}, and Domain gives the radius"
    elif name is None:
        nearest = _nearest(entry.key, 0.5)
        problem = "unknown key" + (f"; did you mean {nearest}?" if nearest else "")
    elif name in keys.REMOVED and not deck.legacy:
        problem = (
            "TDSE-Z has removed this key. Put a constant under Variables, or if the whole deck is "
            "an old one, add Dialect = legacy"
        )
    else:
        return True
    if deck["StrictInput"] or entry.place == OVERRIDE:
        raise entry.error(problem, BAD_KEY)
    deck.notices.append(entry.error(f"ignored, as StrictInput is off: {problem}").message)
    return False


def _apply(deck: Deck, entry: Entry) -> None:
    name = keys.canonical(entry.key) or ""
    if entry.part and name not in keys.BY_PART:
        raise entry.error(f"only {', '.join(keys.BY_PART)} take a [name]", BAD_KEY)
    if name == "Variables":
        return
    if name == "FieldTerm":  # its lines add up, and those of the command replace the deck's
        kept = [e for e in deck.field_terms if entry.place != OVERRIDE or e.place == OVERRIDE]
        deck.field_terms = [*kept, entry] if entry.value else kept
        deck.settings[name] = entry.value
        deck.given.setdefault(name, entry)
        return
    old = values.number if name in keys.OLD_CONSTANTS else values.verbatim
    value = _read(deck, entry, KEYS[name].read if name in KEYS else old)
    changes = {entry._replace(key=name).label: value}
    if name == "Domain" and deck["Geometry"] == "radial":
        if len(set(value)) > 1:
            raise entry.error("Geometry = radial has the one axis r, so it takes one pair")
        changes["LMinX"], changes["LMaxX"] = value[0]
    elif name == "Domain":
        for axis, (lo, hi) in zip("XYZ", value, strict=True):
            changes |= {"LMin" + axis: lo, "LMax" + axis: hi}
    elif name in keys.FILLS:
        changes |= {keys.FILLS[name] + axis: x for axis, x in zip("xyz", value, strict=True)}
    earlier = deck.given.get(name)
    aliased = earlier and earlier.key.lower() != entry.key.lower() and entry.place != OVERRIDE
    if earlier and aliased and not entry.part and value != deck[name]:
        deck.notices.append(entry.error(f"this replaces {earlier.key} of {earlier.place}").message)
    deck.settings |= changes
    deck.given |= dict.fromkeys(changes, entry)


def _read(deck: Deck, entry: Entry, reader: values.Reader) -> Any:
    try:
        return reader(entry.value, values.Scope(deck.variables, deck["Dimension"]))
    except ValueError as error:
        raise entry.error(str(error)) from None


def _check_repeats(deck: Deck, entries: Sequence[Entry]) -> None:
    seen: dict[tuple[str, str | None], Entry] = {}
    for entry in filter(dialect.may_not_repeat, entries):
        if first := seen.get((entry.key.lower(), entry.part)):
            problem = f"it was already given at {first.place}"
            if deck["StrictInput"] and not deck.legacy:
                advice = "; keep one, or if the deck is an old one, add Dialect = legacy"
                raise entry.error(problem + advice, BAD_KEY)
            deck.notices.append(entry.error(f"{problem}; the last counts").message)
        seen[entry.key.lower(), entry.part] = entry
