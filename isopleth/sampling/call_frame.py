"""Checks that XLA hands a custom call its arrays where our loops look for them.

A loop follows addresses blindly, so another layout would crash it or give it wrong numbers. The probe here follows
the same addresses with known arrays, reads them in a way that cannot crash, and writes only to what it has recognised.
"""

import ctypes
import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np

from isopleth.errors import IsoplethError

_WORD = 8
_Handler = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
# XLA keeps a handler's address for good, so each must stay alive, under a name of its own.
_handlers: list[object] = []
_numbers = itertools.count()

# The shapes all differ, so that no array can pass for another.
_ARGUMENTS = (np.arange(6).reshape(2, 3) + np.pi, np.arange(5, dtype=np.uint32) + 7, np.array(np.e))
_RESULTS = (np.arange(4) - np.pi, np.arange(7).reshape(1, 7) / 3)


class FrameLayout(NamedTuple):
    """Offsets, in 64-bit words, into the structures of XLA's C interface; and two values that it defines."""

    frame_extension: int
    frame_arguments: int
    frame_results: int
    buffer_data: int
    buffer_rank: int
    buffer_shape: int
    extension_type: int
    extension_metadata: int
    metadata_version: int
    metadata_traits: int
    metadata_query: int
    interface_version: int


class UnsupportedJaxError(IsoplethError):
    """The installed JAX cannot run our loops."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            f"JAX {jax.__version__} does not call native code in the way that isopleth expects: {reason}. "
            "Install the versions of jax and jaxlib that isopleth's constraints.txt names."
        )


class _MismatchError(Exception):
    pass


def check_layout(layout: FrameLayout) -> None:
    """Make one custom call, and raise UnsupportedJaxError unless everything is where `layout` says."""
    if not jax.config.values["jax_enable_x64"]:
        raise UnsupportedJaxError("it is set to single precision")
    # The caller may be tracing a function, and a new thread is not.
    with ThreadPoolExecutor(1) as thread:
        reason = thread.submit(_Probe(layout).run).result()
    if reason:
        raise UnsupportedJaxError(reason)


class _Probe:
    def __init__(self, layout: FrameLayout) -> None:
        self._layout = layout
        self._mismatch: str | None = None

    def run(self) -> str | None:
        """What differs, if anything does."""
        name, handler = f"isopleth_probe_{next(_numbers)}", _Handler(self._handle)
        _handlers.append(handler)
        # Before XLA has started, it would only queue the handler, and a refusal would then stop it from starting.
        jax.devices()
        try:
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform="cpu")
            shapes = [jax.ShapeDtypeStruct(result.shape, result.dtype) for result in _RESULTS]
            returned = [np.asarray(result) for result in jax.ffi.ffi_call(name, shapes)(*_ARGUMENTS)]
        except (RuntimeError, ValueError, TypeError, AttributeError) as error:
            return self._mismatch or f"it refused a trial call ({error})"
        is_right = all(map(np.array_equal, returned, _RESULTS))
        return self._mismatch or (None if is_right else "a trial call returned wrong numbers")

    def _handle(self, frame: int) -> int:
        try:
            extension = _word(frame, self._layout.frame_extension)
            if extension and _word(extension, self._layout.extension_type) & 0xFFFFFFFF == self._layout.metadata_query:
                self._answer_query(extension)
            else:
                self._compute(frame)
        except _MismatchError as mismatch:
            self._mismatch = self._mismatch or str(mismatch)
        return 0

    def _answer_query(self, extension: int) -> None:
        layout = self._layout
        metadata = _word(extension, layout.extension_metadata)
        # Each structure begins with its size in bytes. The version is the last of a structure's three words.
        if not (
            _WORD * layout.metadata_traits < _word(metadata, 0) < 64 * _WORD
            and _word(metadata, layout.metadata_version - 2) == 3 * _WORD
            and layout.metadata_traits == layout.metadata_version + 1
        ):
            raise _MismatchError("its query about the interface has another layout")
        ctypes.c_int64.from_address(metadata + _WORD * layout.metadata_version).value = layout.interface_version
        ctypes.c_int64.from_address(metadata + _WORD * layout.metadata_traits).value = 0

    def _compute(self, frame: int) -> None:
        for index, argument in enumerate(_ARGUMENTS):
            address = self._data(frame, self._layout.frame_arguments, index, argument.shape)
            if _read(address, argument.nbytes) != argument.tobytes():
                raise _MismatchError("an argument's values are in another place")
        for index, result in enumerate(_RESULTS):
            address = self._data(frame, self._layout.frame_results, index, result.shape)
            ctypes.memmove(address, result.tobytes(), result.nbytes)

    def _data(self, frame: int, group: int, index: int, shape: tuple[int, ...]) -> int:
        """The address of an array's values, once its buffer has been seen to have the expected shape."""
        buffer = _word(_word(frame, group), index)
        lengths = (_word(_word(buffer, self._layout.buffer_shape), axis) for axis in range(len(shape)))
        if _word(buffer, self._layout.buffer_rank) != len(shape) or tuple(lengths) != shape:
            raise _MismatchError("an array's shape is in another place")
        return _word(buffer, self._layout.buffer_data)


def _word(address: int, offset: int) -> int:
    return int(np.frombuffer(_read(address + _WORD * offset, _WORD), np.uint64)[0])


def _read(address: int, size: int) -> bytes:
    """Through a pipe, because the system answers a bad address with an error where a plain read would crash."""
    source, sink = os.pipe()
    try:
        if address and os.write(sink, (ctypes.c_char * size).from_address(address)) == size:
            return os.read(source, size)
    except (OSError, OverflowError):
        pass
    finally:
        os.close(source)
        os.close(sink)
    raise _MismatchError("an address in its call frame leads nowhere")
