"""Four doubles as one value in Numba, so that a sparse loop serves four chains for the price of one.

Arrays are contiguous and end with an axis of `LANES`. `load` and `store` count in whole lanes, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import TypeVar, cast

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from isopleth.arrays import Array

LANES = 4

Loop = TypeVar("Loop", bound=Callable[..., object])
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def compiled(loop: Loop) -> Loop:
    """A loop is compiled once for all models, and lets other threads run."""
    return cast(Loop, njit(cache=True, nogil=True, error_model="numpy")(loop))


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Array, kind: Array) -> None:
        super().__init__(manager, kind, _VECTOR)


def _instruction(returns: Array, generate: Callable[..., Array], arity: int) -> Callable[..., Array]:
    """A function for compiled loops whose body is ``generate(context, builder, argument types, *arguments)``."""

    def typed(*kinds: Array) -> Array:
        return returns(*kinds), lambda context, builder, _, arguments: generate(context, builder, kinds, *arguments)

    # Numba reads the number of arguments from the signature.
    signatures = [lambda _, a: typed(a), lambda _, a, b: typed(a, b), lambda _, a, b, c: typed(a, b, c)]
    return cast(Callable[..., Array], intrinsic(signatures[arity - 1]))


def _address(context: Array, builder: Array, kinds: Array, array: Array, index: Array) -> Array:
    if kinds[0].layout != "C" or kinds[0].dtype != types.float64:
        raise TypeError("Lanes lie in contiguous arrays of doubles")
    start = builder.bitcast(context.make_array(kinds[0])(context, builder, array).data, _VECTOR.as_pointer())
    return builder.gep(start, [context.cast(builder, index, kinds[1], types.intp)])


def _load(context: Array, builder: Array, kinds: Array, array: Array, index: Array) -> Array:
    return builder.load(_address(context, builder, kinds, array, index), align=8)


def _store(context: Array, builder: Array, kinds: Array, array: Array, index: Array, value: Array) -> Array:
    builder.store(value, _address(context, builder, kinds, array, index), align=8)
    return context.get_dummy_value()


def _spread(context: Array, builder: Array, kinds: Array, value: Array) -> Array:
    vector = ir.Constant(_VECTOR, None)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _square_root(context: Array, builder: Array, kinds: Array, value: Array) -> Array:
    signature = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{LANES}f64"), [value])


def _choose(context: Array, builder: Array, kinds: Array, flags: Array, first: Array, second: Array) -> Array:
    return builder.select(builder.fcmp_ordered(">", flags, ir.Constant(_VECTOR, None)), first, second)


load = _instruction(_LANES, _load, 2)
store = _instruction(types.void, _store, 3)
spread = _instruction(_LANES, _spread, 1)
square_root = _instruction(_LANES, _square_root, 1)
# ``choose(flags, first, second)`` takes ``first`` in the lanes whose flag is above zero.
choose = _instruction(_LANES, _choose, 3)


def _define(operation: Callable[..., Array], name: str) -> None:
    def generate(context: Array, builder: Array, kinds: Array, first: Array, second: Array) -> Array:
        return getattr(builder, name)(first, second, flags=("contract",))

    instruction = _instruction(_LANES, generate, 2)
    overload(operation)(lambda a, b: (lambda a, b: instruction(a, b)) if a == _LANES == b else None)


for _operation, _name in [(operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")]:
    _define(_operation, _name)
_define(operator.truediv, "fdiv")
