"""Calls a user's Python function at many points, in the way that it was written for."""

import inspect
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

import numpy as np
from scipy import interpolate

from ...arrays import Array
from ...errors import warn

# SciPy's interpolators that take one array with a row for each point, and an array for each axis.
_TAKE_ROWS = (
    interpolate.RegularGridInterpolator,
    interpolate.RBFInterpolator,
    interpolate.NdBSpline,
    interpolate.NdPPoly,
)
_TAKE_AXES = (
    interpolate.LinearNDInterpolator,
    interpolate.NearestNDInterpolator,
    interpolate.CloughTocher2DInterpolator,
)
_NO_CARTESIAN_NAMES = ("theta", "phi", "θ", "φ", "angle", "t", "time")
_TRIED_ALONE = 16  # points, to see whether a function mixes those that it is given together
_MIXED = 1e-3  # of a typical value: far above the noise of an adaptive rule inside a function


class Function:
    """A function of the variables as a map from flat arrays of coordinates to a flat array."""

    def __init__(self, name: str, given: Callable[..., Any], variables: Sequence[str]) -> None:
        self._name, self._variables = name, variables
        self._f, self._checked = given, False
        if type(given).__module__.startswith("scipy.interpolate"):
            self._f, self._checked = _from_interpolator(name, given, variables), True
        else:
            _check_parameters(name, given, variables)

    def __call__(self, flat: Sequence[Array]) -> Array:
        with np.errstate(all="ignore"):
            try:
                values = self._all_at_once(flat)
                vectorised = values is not None
                if values is None:
                    values = self._one_by_one(flat)
            except MemoryError:
                raise
            except Exception as error:
                call = f"f({', '.join(self._variables)})"
                raise ValueError(f"{self._name} failed when called as {call}: {error}") from error
            if values.dtype.kind not in "biufc" or values.size != flat[0].size:
                raise ValueError(
                    f"{self._name} must return one number for each point that it is given"
                )
            values = values.reshape(-1)
            if vectorised and not self._checked and len(values) > 1:
                self._checked = True
                self._check_unmixed(flat, values)
        return values

    def _all_at_once(self, flat: Sequence[Array]) -> Array | None:
        """None if the function was written for one point: with `math`, `if`, or a sum or norm."""
        try:
            values = np.asarray(self._f(*(c.copy() for c in flat)))
        except (TypeError, ValueError):
            return None
        if values.size == flat[0].size:
            return values
        if values.size == 1 and self._is_constant(values):
            return np.broadcast_to(values.reshape(()), flat[0].shape)
        return None

    def _is_constant(self, value: Array) -> bool:
        """Whether it gives this value without reading its arguments.

        Samples could not tell: `0 if norm([x, y]) < 1 else 9` is 9 at nearly all of them.
        """
        with suppress(Exception):
            return bool(self._f(*(_Unreadable() for _ in self._variables)) == value)
        return False

    def _one_by_one(self, flat: Sequence[Array]) -> Array:
        try:
            return np.array([self._f(*point) for point in zip(*flat, strict=True)])
        except (TypeError, IndexError):  # it takes the length of an array, or an entry
            return np.array([self._f(*point) for point in np.transpose(flat)[..., None]])

    def _check_unmixed(self, flat: Sequence[Array], together: Array) -> None:
        """Warn of a reduction within an array's formula, as in `x - 1/norm([x, y])`."""
        central = np.argmin(sum(c**2 for c in flat))
        picks = np.append(np.linspace(0, len(together) - 1, _TRIED_ALONE).astype(int), central)
        try:
            alone = np.ravel([self._f(*(c[[i]] for c in flat)) for i in picks]).astype(complex)
        except Exception:  # it needs several points, and cannot be judged
            return
        finite = np.abs(together[np.isfinite(together)].astype(complex))
        if alone.shape != picks.shape or finite.size == 0:
            return
        scale = np.abs(together[picks]) + np.median(finite) + 1e-6 * finite.max()
        if not np.any(np.abs(alone - together[picks]) > _MIXED * scale):
            return
        again = self._all_at_once(flat)  # a random function differs too, and is meant to
        if again is not None and np.array_equal(again.ravel(), together, equal_nan=True):
            warn(
                f"the value of {self._name} at a point depends on the other points that it is "
                "given, as by a sum, norm or max over its arguments. Write np.hypot(x, y) or pass "
                "axis=0, or wrap a function of one point in np.vectorize"
            )


class _Unreadable:
    """An argument that fails at any use."""

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError("a constant does not read its arguments")

    __bool__ = __eq__ = __ne__ = _refuse


def _from_interpolator(
    name: str, table: Callable[..., Any], variables: Sequence[str]
) -> Callable[..., Any]:
    """A SciPy interpolator as a function of an array for each variable."""
    if isinstance(table, _TAKE_ROWS + _TAKE_AXES):  # these check the number of axes themselves
        return partial(_by_rows, table)
    surface = isinstance(table, interpolate.BivariateSpline)
    axes = 2 if surface else 1
    if axes != len(variables):
        raise ValueError(
            f"{name} is a {type(table).__name__} of {axes} variable(s), but must be a function of "
            f"({', '.join(variables)}). Say what it is given, as in "
            "lambda x, y: table(np.hypot(x, y))"
        )
    return partial(table, grid=False) if surface else table


def _by_rows(table: Callable[..., Any], *coordinates: Array) -> Array:
    return table(np.column_stack(coordinates))


def _check_parameters(name: str, f: Callable[..., Any], variables: Sequence[str]) -> None:
    """Warn if a variable would land in a parameter that was meant for something else."""
    if stray := _stray_variable(f, variables):
        listed = ", ".join(variables)
        warn(
            f"{name} is called as f({listed}), so {stray[0]} is passed as its parameter "
            f"{stray[1]!r}. Take every variable first and in that order, as in "
            f"lambda {listed}, k=1: ..."
        )


def _stray_variable(f: Callable[..., Any], variables: Sequence[str]) -> tuple[str, str] | None:
    if isinstance(f, np.ufunc):
        return (variables[f.nin], "out") if f.nin < len(variables) else None
    try:
        parameters = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):  # compiled code may have no signature
        return None
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    names = [p.name for p in positional]
    for place, (variable, parameter) in enumerate(zip(variables, positional, strict=False)):
        if parameter.name == variable:
            continue
        reordered = set(variables) <= set(names[: len(variables)])
        polar_or_time = place > 0 and parameter.name in _NO_CARTESIAN_NAMES
        optional = parameter.default is not parameter.empty
        previous = names[place - 1] if place else None
        constant = optional and not _stands_for(variable, parameter, previous)
        if reordered or polar_or_time or constant:
            return variable, parameter.name
    return None


def _stands_for(variable: str, parameter: inspect.Parameter, previous: str | None) -> bool:
    """Whether a parameter with a default is a coordinate under another name, and no constant."""
    name, default = parameter.name, parameter.default
    plain = re.fullmatch(rf"_*|_?{variable}({variable}|s|_?pos|_?coord|_[a-z]*)?", name)
    if plain and not name.endswith(("_min", "_max", "_c")):
        return True
    # (X, Y=0), (x1, x2=0), (u, v=0). But in (r, Z=1) and (x, x0=0) the second is a constant.
    at_origin = default is None or (isinstance(default, int | float) and default == 0)
    if previous is None:
        return at_origin or name in ("r", "time")
    follows = name[:-1] == previous[:-1] and ord(name[-1]) == ord(previous[-1]) + 1
    if follows and (name[-1].isdigit() or name.lower() == variable):
        return True
    return at_origin and (follows or name.lower() in ("y", "z"))
