"""Properties of the two parsers, on seeded random input."""

import math
import operator
from contextlib import suppress
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tdsez_fem.deck import job, keys, text
from tdsez_fem.deck.settings import parse
from tdsez_fem.model.expressions.expression import Expression

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
X = 0.7
# Each operation with its precedence. A tree is (text, precedence, value).
BINARY = {
    "||": (1, lambda a, b: float(bool(a or b))),
    "&&": (2, lambda a, b: float(bool(a and b))),
    "<": (3, lambda a, b: float(a < b)),
    "+": (4, operator.add),
    "-": (4, operator.sub),
    "*": (5, operator.mul),
}


def bracketed(tree, least):
    return tree[0] if tree[1] >= least else f"({tree[0]})"


def binary(symbol, left, right):
    level, f = BINARY[symbol]
    words = bracketed(left, level + (symbol == "<")), symbol, bracketed(right, level + 1)
    return " ".join(words), level, f(left[2], right[2])


def grow(trees):
    return st.one_of(
        st.builds(binary, st.sampled_from(list(BINARY)), trees, trees),
        trees.map(lambda a: (f"-{bracketed(a, 6)}", 6, -a[2])),
        trees.map(lambda a: (f"{bracketed(a, 8)}^2", 7, a[2] * a[2])),
        st.builds(lambda a, b: (f"max({a[0]},{b[0]})", 8, max(a[2], b[2])), trees, trees),
        st.builds(
            lambda c, a, b: (f"{bracketed(c, 1)} ? {a[0]} : {b[0]}", 0, a[2] if c[2] else b[2]),
            *[trees] * 3,
        ),
    )


leaves = st.one_of(st.just(("x", 8, X)), st.floats(0, 2).map(lambda v: (repr(abs(v)), 8, abs(v))))
TOKENS = [*"x()+-*/^?:<,.=&|[] 019eE_", "sin", "pi", "&&", "**", "1d3", "−", "lambda", "'", "\\"]
soup = st.lists(st.sampled_from(TOKENS), max_size=12).map("".join)


@seeded
@given(st.recursive(leaves, grow, max_leaves=10))
def test_an_expression_with_the_fewest_brackets_has_the_value_of_its_tree(tree):
    if math.isfinite(tree[2]):
        assert np.isclose(Expression(tree[0], ["x"])(np.array(X)), tree[2], rtol=1e-13, atol=0)


@seeded
@given(st.one_of(soup, st.text(max_size=20)))
def test_any_text_gives_numbers_or_a_value_error(content):
    with suppress(ValueError):
        assert Expression(content, ["x"])(np.ones(3)).dtype == float


@seeded
@given(st.floats(-1e6, 1e6), st.sampled_from(["a^2", "2-a", "2^-a^0", "-a*a", "abs(a)"]))
def test_a_constant_written_into_an_expression_acts_as_a_variable_would(a, formula):
    written = Expression(formula, [], constants={"a": a}).text
    assert Expression(written, [])() == Expression(formula, ["a"])(np.array(a))


@seeded
@given(st.binary(max_size=60))
def test_any_bytes_give_a_deck_or_a_message_with_the_file(content):
    try:
        assert parse(text.decode(content), Path("my.inp")).given
    except text.DeckError as error:
        assert str(error).startswith("my.inp")


WORDS = ["0", "1", "2", "3", "-1", "1e300", "1e-300", "", "0, 1", "all", "kh", "cylinder", "x"]
WORDS += ["hydrogenic", "interface", "symexp", "legacy", "wavepacket", "sup: i*0", "t", "x < 1"]
lines = st.tuples(st.sampled_from(list(keys.SPELLINGS)), st.one_of(st.sampled_from(WORDS), soup))


@settings(seeded, max_examples=400)
@given(st.lists(lines, max_size=3))
def test_any_keys_give_a_job_or_a_message_with_the_file(extra):
    content = "StrictInput = 0\nPotential = x^2\nPolarization = x\nLaser = sin(t)\nNelements = 8\n"
    content += "".join(f"{key} = {value}\n" for key, value in extra)
    try:
        assert job.translate(parse(content, Path("my.inp"))).memory > 0
    except text.DeckError as error:
        assert str(error).startswith("my.inp")


@seeded
@given(st.data(), st.integers(1, 999), st.floats(1e-3, 1), st.randoms(use_true_random=False))
def test_the_layout_of_a_deck_does_not_change_its_values(data, count, step, random):
    def gap():
        return data.draw(st.text(" \t\xa0\u2009", max_size=2))

    pairs = {
        "Nelements": count,
        "TimeStep": f"{step:.17e}".replace("e", "D"),
        "Basis": "spectral",
    }
    rows = [f"{gap()}{key}{gap()}={gap()}{value}{gap()}" for key, value in pairs.items()]
    rows = ["".join(random.choice([c.upper(), c.lower()]) for c in row) for row in rows]
    rows = [row + random.choice(["", "# = é"]) for row in [*rows, ""]]
    random.shuffle(rows)
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16"])
    deck = parse(text.decode(random.choice(["\n", "\r\n"]).join(rows).encode(encoding)), Path())
    assert (deck["Nelements"], deck["TimeStep"], deck["Basis"]) == (count, step, "spectral")
