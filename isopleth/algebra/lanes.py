"""Four doubles as one value in Numba, so that a sparse loop serves four chains for the price of one.

Arrays are contiguous and end with an axis of `LANES`. `load` and `store` count in whole lanes, and check no bounds.
"""

import operator
from collections.abc import Callable
from functools import cached_property
from pickle import UnpicklingError
from typing import Annotated, cast, get_type_hints

import numpy as np
from llvmlite import ir
from numba import config, njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

from isopleth.arrays import Array, Floats

LANES = 4

# A loop's annotations are its one signature, so it can be compiled before there are any data.
Lanes = Annotated[Floats, types.float64[:, ::1]]
ReadOnlyLanes = Annotated[Floats, types.Array(types.float64, 2, "C", readonly=True)]
Table = Annotated[Floats, types.float64[:, ::1]]
Numbers = Annotated[Floats, types.float64[::1]]
Indices = Annotated[NDArray[np.int32], types.int32[::1]]
IndexTable = Annotated[NDArray[np.int32], types.int32[:, ::1]]
_SCALARS = {int: types.int64, float: types.float64}

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class Loop:
    """A function that is compiled, or read from the cache, when it is first needed. It lets other threads run."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function, self.module = function, function.__module__

    def __call__(self, *arguments: object) -> object:
        return self.native(*arguments)

    @cached_property
    def native(self) -> Callable[..., object]:
        hints = [hint for name, hint in get_type_hints(self._function, include_extras=True).items() if name != "return"]
        signature = tuple(_SCALARS.get(hint) or hint.__metadata__[0] for hint in hints)
        config.reload_config()  # The cache may have been given its folder since Numba was imported.
        try:
            return njit([signature], cache=True, nogil=True, error_model="numpy")(self._function)
        except OSError, EOFError, UnpicklingError:  # The cache is damaged, or its disk is full.
            return njit([signature], nogil=True, error_model="numpy")(self._function)


LOOPS: list[Loop] = []


def compiled[Function: Callable[..., object]](function: Function) -> Function:
    LOOPS.append(loop := Loop(function))
    return cast(Function, loop)


def inlined[Function: Callable[..., object]](function: Function) -> Function:
    """For a part of a loop. It may make no arrays, and so counts no references to those that it is given."""
    options: dict[str, Array] = {"error_model": "numpy", "_nrt": False, "forceinline": True}
    return cast(Function, njit(**options)(function))


def indices(values: Array) -> Indices:
    return np.ascontiguousarray(values, dtype=np.int32)


def aligned(length: int) -> Lanes:
    """An empty array in which no value straddles two lines of the processor's cache, as NumPy's own may."""
    room = np.empty((length + 1) * LANES)
    skip = -room.ctypes.data // room.itemsize % LANES
    return room[skip : skip + length * LANES].reshape(length, LANES)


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


def _prefetch(context: Array, builder: Array, kinds: Array, array: Array, index: Array) -> Array:
    address, word = builder.bitcast(_address(context, builder, kinds, array, index), cgutils.voidptr_t), ir.IntType(32)
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [address, word(0), word(3), word(1)])
    return context.get_dummy_value()


def _item(context: Array, builder: Array, kinds: Array, array: Array, index: Array) -> Array:
    start = context.make_array(kinds[0])(context, builder, array).data
    found = builder.load(builder.gep(start, [context.cast(builder, index, kinds[1], types.intp)]))
    return context.cast(builder, found, kinds[0].dtype, types.intp)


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
# It asks the processor to have a value ready soon, and may point past the end.
prefetch = _instruction(types.void, _prefetch, 2)
# ``item(indices, at)`` is ``indices[at]`` without the test for a negative ``at``.
item = _instruction(types.intp, _item, 2)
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
