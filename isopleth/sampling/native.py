"""Numba loops as XLA custom calls.

JAX has no sparse factorisation, and a Python callback would hold the GIL and defeat the compile cache. A custom call
does neither, and Numba needs no compiler on the user's machine. The offsets below, in 64-bit words, are those of the
structures in XLA's stable C interface, `xla/ffi/api/c_api.h`, which jaxlib ships. No loop is registered until
`call_frame` has seen that the installed JAX agrees with them.
"""

from collections.abc import Callable, Sequence
from functools import cache
from pickle import UnpicklingError
from typing import cast

import jax
import numpy as np
from numba import carray, cfunc, types
from numba.extending import intrinsic, register_jitable

from isopleth.arrays import Array
from isopleth.sampling.call_frame import FrameLayout, check_layout

FRAME_EXTENSION, FRAME_ARGUMENTS, FRAME_RESULTS = 1, 9, 14
BUFFER_DATA, BUFFER_RANK, BUFFER_SHAPE = 3, 4, 5
EXTENSION_TYPE, EXTENSION_METADATA = 1, 3
METADATA_VERSION, METADATA_TRAITS = 3, 4
METADATA_QUERY = 1
INTERFACE_VERSION = 3 << 32  # major 0 and minor 3, as two little-endian 32-bit numbers
LAYOUT = FrameLayout(
    *(FRAME_EXTENSION, FRAME_ARGUMENTS, FRAME_RESULTS),
    *(BUFFER_DATA, BUFFER_RANK, BUFFER_SHAPE),
    *(EXTENSION_TYPE, EXTENSION_METADATA),
    *(METADATA_VERSION, METADATA_TRAITS, METADATA_QUERY, INTERFACE_VERSION),
)

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning, since they reject a proposal.
FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


@cache
def check_call_frame() -> None:
    """Raise UnsupportedJaxError unless the installed JAX calls loops as this module expects."""
    check_layout(LAYOUT)


def _type_pointer(_: Array, address: Array, dtype: Array) -> Array:
    pointer_type = types.CPointer(dtype.instance_type)

    def generate(context: Array, builder: Array, _: Array, arguments: Array) -> Array:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer_type))

    return pointer_type(address, dtype), generate


_pointer = cast(Callable[[int, type], Array], intrinsic(_type_pointer))


@register_jitable
def answers_query(frame: int) -> bool:
    """XLA first calls each loop only to ask which interface it speaks. A loop must return at once if so."""
    extension = _pointer(frame, np.int64)[FRAME_EXTENSION]
    if extension == 0 or _pointer(extension, np.int64)[EXTENSION_TYPE] & 0xFFFFFFFF != METADATA_QUERY:
        return False
    metadata = _pointer(_pointer(extension, np.int64)[EXTENSION_METADATA], np.int64)
    metadata[METADATA_VERSION] = INTERFACE_VERSION
    metadata[METADATA_TRAITS] = 0
    return True


@register_jitable
def _buffer(frame: int, group: int, index: int) -> tuple[int, int]:
    """The address and the number of elements of an argument or a result."""
    buffer = _pointer(_pointer(_pointer(frame, np.int64)[group], np.int64)[index], np.int64)
    size = 1
    for axis in range(buffer[BUFFER_RANK]):
        size *= _pointer(buffer[BUFFER_SHAPE], np.int64)[axis]
    return buffer[BUFFER_DATA], size


@register_jitable
def floats(frame: int, index: int) -> Array:
    """An argument of doubles, flattened."""
    address, size = _buffer(frame, FRAME_ARGUMENTS, index)
    return carray(_pointer(address, np.float64), size)


@register_jitable
def indices(frame: int, index: int) -> Array:
    """An argument of unsigned 32-bit numbers, flattened. Numba need not check those for negative indexing."""
    address, size = _buffer(frame, FRAME_ARGUMENTS, index)
    return carray(_pointer(address, np.uint32), size)


@register_jitable
def result(frame: int, index: int) -> Array:
    """A result of doubles to fill in, flattened."""
    address, size = _buffer(frame, FRAME_RESULTS, index)
    return carray(_pointer(address, np.float64), size)


class NativeLoop:
    """Decorates a loop that takes XLA's call frame and returns 0. It is compiled when it is first needed."""

    def __init__(self, loop: Callable[[int], int]) -> None:
        self._loop = loop
        self._compiled: Array = None

    def __call__(self, shapes: Sequence[tuple[int, ...]], *arguments: Array) -> list[Array]:
        results = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
        return list(jax.ffi.ffi_call(self.register(), results)(*arguments))

    def register(self) -> str:
        """Compile the loop, or load it from Numba's cache, and return the name that XLA knows it by."""
        name = f"isopleth_{self._loop.__name__}"
        if self._compiled is None:
            check_call_frame()
            try:
                self._compiled = self._compile(cache=True)
            except (OSError, EOFError, UnpicklingError):  # The cache is damaged, or its disk is full.
                self._compiled = self._compile(cache=False)
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(self._compiled.ctypes), platform="cpu")
        return name

    def _compile(self, *, cache: bool) -> Array:
        return cfunc("int64(int64)", cache=cache, fastmath=FAST_MATH, error_model="numpy")(self._loop)


def linear_map(loop: NativeLoop, adjoint: NativeLoop, matrix: tuple[Array, ...], vectors: Array) -> Array:
    """Apply a loop that takes ``(*matrix, vectors)`` so that JAX can differentiate it in the vectors."""

    @jax.custom_vjp
    def apply(matrix: tuple[Array, ...], vectors: Array) -> Array:
        return loop([vectors.shape], *matrix, vectors)[0]

    apply.defvjp(
        lambda matrix, vectors: (apply(matrix, vectors), matrix),
        lambda matrix, cotangent: (None, adjoint([cotangent.shape], *matrix, cotangent)[0]),
    )
    return apply(matrix, vectors)
