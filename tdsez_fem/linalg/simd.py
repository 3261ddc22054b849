"""Packs of complex numbers that a processor holds in its vector registers, for Numba.

A band solve is a recurrence along one line, and so cannot be vectorised. But `LANES` lines can be
solved side by side. Numba's own vectoriser would keep their running sums in memory. With packs, a
kernel reads as if it solved one line, and the sums stay in registers.

A pack is an LLVM vector of (re, im, re, im, ...), which LLVM splits to suit any processor. Packs
add and subtract, and a pack is multiplied by a pack, a real number or a complex one on its left.
These functions exist only within compiled code, and check no bounds.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), 2 * LANES)
_FUSED = ("contract",)  # a product and a sum may become one instruction
_REALS = [2 * (i // 2) for i in range(2 * LANES)]
_IMAGINARIES = [i + 1 for i in _REALS]
_SWAPPED = [i ^ 1 for i in range(2 * LANES)]


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__("Pack")


_PACK = _PackType()


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, array: Any, index: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The pack that starts at an index of a contiguous complex array, counted as if flat."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, *arguments), align=8)

    return _PACK(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, pack: Any) -> Any:
    """The way back."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, *arguments[:2]), align=8)

    return types.none(array, types.intp, _PACK), emit


@intrinsic
def filled(_: Any, number: Any) -> Any:
    """The pack with a real number in every real and imaginary part."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0])

    return _PACK(types.float64), emit


def entry(array: Any, k: Any) -> Any:
    """The k-th number of a flat array, for all lanes; or the k-th pack of one [k, lane]."""


@overload(entry, inline="always")
def _entry(array: Any, k: Any) -> Any:
    def number(array: Any, k: Any) -> Any:
        return array[k]

    def pack(array: Any, k: Any) -> Any:
        return load(array, k * LANES)

    return number if array.ndim == 1 else pack


def _shuffled(builder: Any, vector: Any, places: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
    return builder.shuffle_vector(vector, vector, mask)


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * 2 * LANES)


@intrinsic
def _sum(_: Any, a: Any, b: Any) -> Any:
    return _PACK(a, b), lambda _, builder, __, packs: builder.fadd(*packs, flags=_FUSED)


@intrinsic
def _difference(_: Any, a: Any, b: Any) -> Any:
    return _PACK(a, b), lambda _, builder, __, packs: builder.fsub(*packs, flags=_FUSED)


def _times_part(builder: Any, factor: Any, arguments: Any, part: int) -> Any:
    left, z = arguments
    if factor == _PACK:
        left = _shuffled(builder, left, _IMAGINARIES if part else _REALS)
    else:
        left = _repeated(builder, builder.extract_value(left, part))
    return builder.fmul(left, z, flags=_FUSED)


def _times_i(builder: Any, z: Any) -> Any:
    signs = ir.Constant(_VECTOR, [-1.0, 1.0] * LANES)
    return builder.fmul(signs, _shuffled(builder, z, _SWAPPED), flags=_FUSED)


@intrinsic
def real_times(_: Any, factor: Any, pack: Any) -> Any:
    """(Re a) z, for a complex number or a pack a."""
    return _PACK(factor, pack), lambda _, builder, __, both: _times_part(builder, factor, both, 0)


@intrinsic
def imag_times(_: Any, factor: Any, pack: Any) -> Any:
    """(Im a) z. A sum of products a z is quickest as Σ (Re a) z + i Σ (Im a) z."""
    return _PACK(factor, pack), lambda _, builder, __, both: _times_part(builder, factor, both, 1)


@intrinsic
def times_i(_: Any, pack: Any) -> Any:
    return _PACK(pack), lambda _, builder, __, packs: _times_i(builder, *packs)


@intrinsic
def _product(_: Any, factor: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if factor == types.float64:
            return builder.fmul(_repeated(builder, arguments[0]), arguments[1], flags=_FUSED)
        real, imag = (_times_part(builder, factor, arguments, part) for part in (0, 1))
        return builder.fadd(real, _times_i(builder, imag), flags=_FUSED)

    known = factor in (types.float64, types.complex128, _PACK)
    return (_PACK(factor, pack), emit) if known else None


def _define(symbols: list[Any], function: Any) -> None:
    def on_packs(a: Any, b: Any) -> Any:
        return function(a, b)

    def implementation(a: Any, b: Any) -> Any:
        return on_packs if b == _PACK else None

    for symbol in symbols:
        overload(symbol)(implementation)


_define([operator.add, operator.iadd], _sum)
_define([operator.sub, operator.isub], _difference)
_define([operator.mul], _product)
