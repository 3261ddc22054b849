"""Derivatives of a smooth expression, by SymPy, so that the user never types one."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import lark
import numpy as np
import sympy

from ..arrays import Array
from ..meshes.unstructured import Mesh
from .coefficient import Coefficient, Field
from .expression import RADIUS, Expression, Node
from .piecewise import Choice, Greater, Modulus, rough_seam

_DEEPEST = 60
_BESIDE = (-1e-7, 1e-7)  # bohr: where a formula is taken instead of at a point that it lacks
# SymPy takes powers of whole numbers exactly, in however many digits. Larger ones become floats.
_LARGEST_EXACT = 100
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(sympy, name)
        for name in (
            "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh",
            "atanh", "exp", "sqrt", "log", "ln", "sech", "erf",
        )
    },
    "log2": lambda x: sympy.log(x, 2),
    "log10": lambda x: sympy.log(x, 10),
    "sum": lambda *x: sum(x),
    "avg": lambda *x: sum(x) / len(x),
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "^": operator.pow, "**": operator.pow,
    "abs": Modulus, "fabs": Modulus,
    "sign": lambda x: Choice(x, 1, Choice(-x, -1, 0)),
    "max": lambda *x: reduce(Greater, x),
    "min": lambda *x: -reduce(Greater, map(operator.neg, x)),
    ">": lambda a, b: Choice(a - b, 1, 0),
    "<": lambda a, b: Choice(b - a, 1, 0),
    ">=": lambda a, b: Choice(b - a, 0, 1),
    "<=": lambda a, b: Choice(a - b, 0, 1),
    "!=": lambda a, b: Choice((a - b) ** 2, 1, 0),
    "==": lambda a, b: Choice((a - b) ** 2, 0, 1),
    "&&": lambda a, b: Choice((a * b) ** 2, 1, 0),
    "||": lambda a, b: Choice(a**2 + b**2, 1, 0),
}  # fmt: skip


class NotSmooth(ValueError):
    """A coefficient has no derivative that a quadrature could integrate.

    Attributes:
        reason: Why not, as a clause.
    """

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(name, reason)
        self.name, self.reason = name, reason

    def __str__(self) -> str:
        return (
            f"Ehrenfest's acceleration needs the {self.name} as a smooth expression, but "
            f"{self.reason}. Use the run's `acceleration`, which is right for any {self.name}"
        )


def symbolic(coefficient: Coefficient, mesh: Mesh) -> sympy.Expr:
    """The coefficient in SymPy's terms, if it is an expression with no jump or kink on the mesh."""
    name, expression = coefficient.name, coefficient.expression
    if expression is None:
        raise NotSmooth(name, "it is not given as a single expression")
    if expression.depth > _DEEPEST:
        raise NotSmooth(name, "it is nested too deeply to differentiate")
    result = _convert(expression, name).replace(sympy.Abs, Modulus)  # Abs comes from sqrt(x^2)
    if seam := rough_seam(result, symbols(coefficient.variables), mesh):
        place = coefficient.place(np.round(seam.point, 8) + 0.0)
        fault = "jumps" if seam.jumps else "has a kink"
        raise NotSmooth(name, f"it {fault} at {place}")
    return result


def symbols(names: tuple[str, ...]) -> list[sympy.Symbol]:
    return [sympy.Symbol(name, real=True) for name in names]


def numeric(name: str, formula: sympy.Expr, variables: tuple[str, ...]) -> Field:
    """A SymPy formula as a field, checked like any input."""
    function = sympy.lambdify(symbols(variables), formula, cse=True)

    def values(*point: Array) -> Array:
        result = np.array(np.broadcast_to(function(*point), np.shape(point[0])), float)
        # The slope of f(r) holds x/r, which is 0/0 on a Gauss point at the origin.
        if (undefined := np.isnan(result)).any():
            sides = (function(*(x[undefined] + shift for x in point)) for shift in _BESIDE)
            result[undefined] = sum(sides) / 2
        return result

    return Coefficient(name, values, variables)


def _convert(expression: Expression, name: str) -> sympy.Expr:
    coordinates = symbols(expression.variables)
    variables = dict(zip(expression.variables, coordinates, strict=True))
    variables[RADIUS] = sympy.sqrt(sum(x**2 for x in coordinates))

    def number(value: float) -> sympy.Expr:
        if not math.isfinite(value):
            raise NotSmooth(name, "it holds a number that is not finite")
        exact = value.is_integer() and abs(value) <= _LARGEST_EXACT
        return sympy.Integer(int(value)) if exact else sympy.Float(value, 17)

    def bounded(part: sympy.Expr) -> sympy.Expr:
        """With no number that would make a power take for ever."""
        large = [n for n in part.atoms(sympy.Rational) if max(abs(n.p), n.q) > _LARGEST_EXACT]
        large += [n for n in part.atoms(sympy.Float) if not math.isfinite(n)]
        return part.xreplace({n: number(float(n.evalf(17))) for n in large})

    def apply(word: Node, *arguments: Any) -> sympy.Expr:
        if word not in _OPERATIONS:
            raise NotSmooth(name, f"'{word}' has no derivative everywhere")
        if word in ("+", "-", "*", "/"):
            return _OPERATIONS[str(word)](*arguments)
        return bounded(_OPERATIONS[str(word)](*map(bounded, arguments)))

    def convert(node: Node) -> sympy.Expr:
        while isinstance(node, lark.Tree) and len(node.children) == 1:
            node = node.children[0]
        if not expression.depends_on(node):
            return number(expression.constant(node))
        if isinstance(node, lark.Token):
            return variables[str(node)]
        first, *rest = node.children
        match node.data:
            case "choice":
                return Choice(convert(first) ** 2, *map(convert, rest))
            case "signed":
                return apply(first, 0, convert(rest[0]))
            case "call":
                return apply(first, *map(convert, rest))
        result = convert(first)
        for symbol, operand in zip(rest[::2], rest[1::2], strict=True):
            result = apply(symbol, result, convert(operand))
        return result

    return convert(expression.tree)
