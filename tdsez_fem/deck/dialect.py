"""Tells a legacy deck from a current one. In the first, the charge does not enter H."""

from collections import Counter
from collections.abc import Sequence

from . import keys
from .text import Entry


def legacy_signs(entries: Sequence[Entry]) -> list[str]:
    """Why these lines are a legacy deck; empty if they are not.

    A repeated or a removed key may as well be a slip in a current deck. It counts only beside
    `Charge = 1`, which legacy decks write with ordinary wells.
    """
    named = {keys.canonical(entry.key): entry for entry in entries}
    signs = [name for name in keys.TELLTALES if name in named]
    if "StrictInput" not in named and "Charge" in named and _is_one(named["Charge"].value):
        signs += [name for name in keys.REMOVED if name in named]
        counts = Counter(e.label.lower() for e in entries if may_not_repeat(e))
        signs += ["a repeated key"] * any(count > 1 for count in counts.values())
    return signs


def may_not_repeat(entry: Entry) -> bool:
    return keys.canonical(entry.key) not in (*keys.ACCUMULATING, None)


def _is_one(text: str) -> bool:
    try:
        return float(text.lower().replace("d", "e")) == 1
    except ValueError:
        return False
