"""Derivatives of a smooth expression, by SymPy, so that the user never types one."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import lark
import numpy as np
import sympy

from ...arrays import Array
from ...meshes.interface import Mesh
from ..coefficient import Coefficient, PointFunction
from .expression import RADIUS, Expression, Node
from .piecewise import Choice, Greater, Modulus, rough_seam

_DEEPEST = 60
_MOST_SEAMS = 40  # the time to examine them grows with the square of their number
_BESIDE = (-1e-7, 1e-7)  # bohr: where a formula is taken instead of at a point that it lacks
# SymPy takes powers of whole numbers exactly, in however many digits. Larger ones become floats.
_LARGEST_EXACT = 100
_LARGEST_FLOAT = 1e300  # SymPy writes (x/100)^200 with a factor that NumPy would round to 0
# What each operator of a sum or a product does to the operand after it.
_LINKS: dict[str, Callable[[Any], Any]] = {
    "+": operator.pos,
    "-": operator.neg,
    "*": operator.pos,
    "/": lambda x: 1 / x,
}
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
    if len(result.atoms(Choice, Modulus, Greater)) > 2 * _MOST_SEAMS:  # a `?:` has two of these
        raise NotSmooth(name, "it has too many pieces to examine")
    if seam := rough_seam(result, symbols(coefficient.variables), mesh):
        place = coefficient.place(np.round(seam.point, 8) + 0.0)
        fault = "jumps" if seam.jumps else "has a kink"
        raise NotSmooth(name, f"it {fault} at {place}")
    return result


def symbols(names: tuple[str, ...]) -> list[sympy.Symbol]:
    return [sympy.Symbol(name, real=True) for name in names]


def numeric(name: str, formula: sympy.Expr, variables: tuple[str, ...]) -> PointFunction:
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
    """Parts that hold no coordinate are computed in floating point, where nothing takes long."""
    coordinates = symbols(expression.variables)
    variables = dict(zip(expression.variables, coordinates, strict=True))
    variables.setdefault(RADIUS, sympy.sqrt(sum(x**2 for x in coordinates)))

    def number(value: float) -> sympy.Expr:
        if not math.isfinite(value):
            raise NotSmooth(name, "it holds a number that is not finite")
        exact = value.is_integer() and abs(value) <= _LARGEST_EXACT
        return sympy.Integer(int(value)) if exact else sympy.Float(value, 17)

    def bounded(part: sympy.Expr) -> sympy.Expr:
        """With no number that would make a power take for ever."""
        numbers = part.atoms(sympy.Rational, sympy.Float)
        if not all(1 / _LARGEST_FLOAT < abs(n) < _LARGEST_FLOAT for n in numbers if n):
            raise NotSmooth(name, "it holds too high a power to differentiate")
        large = [n for n in numbers if n.is_Rational and max(abs(n.p), n.q) > _LARGEST_EXACT]
        return part.xreplace({n: sympy.Float(n, 17) for n in large})

    def apply(word: Node, *arguments: Any) -> sympy.Expr:
        if word not in _OPERATIONS:
            raise NotSmooth(name, f"'{word}' has no derivative everywhere")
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
                return _LINKS[str(first)](convert(rest[0]))
            case "call":
                return apply(first, *map(convert, rest))
        if str(rest[0]) in _LINKS:  # at once: term by term, SymPy would sort them again each time
            join = sympy.Add if rest[0] in ("+", "-") else sympy.Mul
            links = zip(map(str, rest[::2]), map(convert, rest[1::2]), strict=True)
            return join(convert(first), *(_LINKS[symbol](part) for symbol, part in links))
        result = convert(first)
        for symbol, operand in zip(rest[::2], rest[1::2], strict=True):
            result = apply(symbol, result, convert(operand))
        return result

    return convert(expression.tree)
