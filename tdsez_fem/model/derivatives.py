"""Derivatives of a smooth expression, by SymPy, so that the user never types one."""

import operator
from collections.abc import Callable
from typing import Any

import lark
import sympy

from .coefficient import Coefficient, Field
from .expression import CONSTANTS, Node

_DEEPEST = 60
_SMOOTH: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(sympy, name)
        for name in (
            "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh",
            "atanh", "exp", "sqrt", "log", "ln",
        )
    },
    "log2": lambda x: sympy.log(x, 2),
    "log10": lambda x: sympy.log(x, 10),
    "sum": lambda *x: sum(x),
    "avg": lambda *x: sum(x) / len(x),
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "^": operator.pow, "**": operator.pow,
}  # fmt: skip


def symbolic(coefficient: Coefficient) -> sympy.Expr:
    """The coefficient in SymPy's terms; an error unless it is an expression free of kinks."""

    def refuse(reason: str) -> ValueError:
        return ValueError(
            f"Ehrenfest's acceleration needs the {coefficient.name} as a smooth expression, but "
            f"{reason}. Use the run's `acceleration`, which is right for any {coefficient.name}"
        )

    def smooth(word: Node) -> Callable[..., Any]:
        if word not in _SMOOTH:
            raise refuse(f"'{word}' can make a jump or a kink")
        return _SMOOTH[str(word)]

    def convert(node: Node) -> sympy.Expr:
        while isinstance(node, lark.Tree) and len(node.children) == 1:
            node = node.children[0]
        if isinstance(node, lark.Token):
            if node in coefficient.variables:
                return sympy.Symbol(str(node), real=True)
            value = CONSTANTS[node] if node.type == "NAME" else float(node)
            return sympy.Integer(int(value)) if value.is_integer() else sympy.Float(value, 17)
        first, *rest = node.children
        match node.data:
            case "choice":
                raise refuse("'?' can make a jump")
            case "signed":
                return smooth(first)(0, convert(rest[0]))
            case "call":
                return smooth(first)(*map(convert, rest))
        result = convert(first)
        for symbol, operand in zip(rest[::2], rest[1::2], strict=True):
            result = smooth(symbol)(result, convert(operand))
        return result

    if coefficient.expression is None:
        raise refuse("it is not given as one")
    if coefficient.expression.depth > _DEEPEST:
        raise refuse("it is nested too deeply to differentiate")
    result = convert(coefficient.expression.tree)
    if result.has(sympy.Abs):  # from sqrt(x^2)
        raise refuse("it contains a modulus")
    return result


def symbols(names: tuple[str, ...]) -> list[sympy.Symbol]:
    return [sympy.Symbol(name, real=True) for name in names]


def numeric(name: str, formula: sympy.Expr, variables: tuple[str, ...]) -> Field:
    """A SymPy formula as a field, checked like any input."""
    return Coefficient(name, sympy.lambdify(symbols(variables), formula, cse=True), variables)
