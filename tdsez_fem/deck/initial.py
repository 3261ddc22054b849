"""A deck's initial state."""

import cmath
import math
import re
from collections.abc import Sequence

from ..errors import suggestion
from ..model.coefficient import Formula
from ..model.packet import Gaussian
from ..spaces.wavefunction import Wavefunction
from .settings import Deck

_THETA = math.acos(1 / math.sqrt(6))
# The sums of the two lowest states of two solvable problems. The library normalises them.
_ANALYTIC = {
    "analytic:quesne01": (
        "x > -2 ? (1 + x/2)^2 * exp(-(x + 2)) * (1/sqrt(48) + (1 - 2*x)/sqrt(240)) : 0"
    ),
    "analytic:massstep01": (
        f"x < 0 ? 2/sqrt(5) * (sin({_THETA}*(x + 1)) + sin({math.pi - _THETA}*(x + 1))) "
        f": sqrt(6/5) * (sin({2 * _THETA}*(1 - x)) - sin({2 * (math.pi - _THETA)}*(1 - x)))"
    ),
}
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
_TERM = re.compile(rf"([+-]?)(?:(\([^()]+\)|{_REAL}[ij]?|[ij])\*)?(\d{{1,9}})(?=[+-]|$)")


def formula(deck: Deck, dimension: int) -> Formula | None:
    """The initial state, if it needs no eigenstates."""
    text = _compact(deck)
    if text == "wavepacket":
        centre, momentum, width = (
            deck["Wavepacket" + key][:dimension] for key in ("Center", "Momentum", "Width")
        )
        return Gaussian(centre=centre, momentum=momentum, width=width)
    if text in _ANALYTIC and dimension > 1:
        raise deck.error("InitialState", f"{text} is a state in one dimension")
    return _ANALYTIC.get(text)


def weights(deck: Deck) -> dict[int, complex]:
    """The coefficient of each eigenstate in the initial state, by its place in the deck's order."""
    with deck.blame("InitialState"):
        found = _terms(_compact(deck))
        _check_range(deck, found)
        if not 0 < (norm := math.hypot(*map(abs, found.values()))) < math.inf:
            raise ValueError(f"the superposition has the norm {norm:g}")
    return {n: c / norm for n, c in found.items()} if deck["NormalizeInitialState"] else found


def check_unused(deck: Deck) -> None:
    """With no propagation nothing starts from it, but the states that it names must exist."""
    try:
        found = _terms(_compact(deck))
    except ValueError:
        return
    with deck.blame("InitialState"):
        _check_range(deck, found)


def _check_range(deck: Deck, found: dict[int, complex]) -> None:
    if max(found) >= deck["NBoundStates"]:
        raise ValueError(
            f"state {max(found)} needs NBoundStates of at least {max(found) + 1}, since they "
            "count from 0"
        )


def superpose(found: dict[int, complex], states: Sequence[Wavefunction]) -> Wavefunction:
    first, *others = (c * states[n] for n, c in found.items())
    return sum(others, first)


def _compact(deck: Deck) -> str:
    return re.sub(r"(?<![\d.]) +| +(?![\d. ])", "", deck["InitialState"].lower())


def _terms(text: str) -> dict[int, complex]:
    if text == "ground":
        return {0: 1}
    if match := re.fullmatch(r"state:(\d{1,9})", text):
        return {int(match[1]): 1}
    if not text.startswith("sup:") or text == "sup:":
        forms = ["ground", "state:N", "sup: c*N + c*M", "wavepacket", *_ANALYTIC]
        raise ValueError(f"it must be {', '.join(forms)}; not {text!r}{suggestion(text, forms)}")
    found: dict[int, complex] = {}
    position = len("sup:")
    while position < len(text):
        if not (match := _TERM.match(text, position)):
            hint = "; decimals take a point" if "," in text else ""
            raise ValueError(
                f"cannot read {text[position:]!r:.60} as terms like 0.6*0, - 0.8i*1 or "
                f"+ (0.5+0.5i)*2{hint}"
            )
        sign, coefficient, n = match.groups()
        found[int(n)] = found.get(int(n), 0) + _complex(coefficient or "1") * (
            -1 if sign == "-" else 1
        )
        position = match.end()
    return found


def _complex(text: str) -> complex:
    try:
        value = complex(text.replace("i", "j").replace("d", "e"))
    except ValueError:
        value = cmath.nan
    if not cmath.isfinite(value):
        raise ValueError(f"{text} is no number like (0.5+0.5i)")
    return value
