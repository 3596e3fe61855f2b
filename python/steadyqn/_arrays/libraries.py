"""Moves arrays between the solver and the library that x0 came from.

Arrays that the solver hands out are copies, so the objective may keep or change them.
"""

import functools
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyqn import _core
from steadyqn._arrays.dtypes import (
    COMPLEX_NAMES,
    DTYPE_NAMES,
    dtype_name,
    is_complex,
    is_number,
)
from steadyqn._arrays.tracers import refuse_traced

HOST = -1
_DLPACK_CPU, _DLPACK_CUDA, _DLPACK_PINNED, _DLPACK_MANAGED = 1, 2, 3, 13


def device_of(array: Any) -> int:
    """The number of the CUDA device that holds the array, or HOST."""
    if isinstance(array, np.ndarray) or not hasattr(array, "__dlpack_device__"):
        return HOST
    kind, number = array.__dlpack_device__()
    if kind in (_DLPACK_CPU, _DLPACK_PINNED):
        return HOST
    if kind in (_DLPACK_CUDA, _DLPACK_MANAGED):
        return int(number)
    raise TypeError(f"an array is on DLPack device type {int(kind)}, but must be on the CPU or a CUDA device")


def _require_numbers(array: Any, what: str) -> Any:
    if not is_number(array.dtype):
        raise TypeError(f"{what} has dtype {dtype_name(array.dtype)}, but must hold numbers")
    return array


class Arrays(ABC):
    """One array library on one device. A flat array is real, contiguous and in C order."""

    integer_precision = "fp64"

    def __init__(self, device: int, namespace: Any) -> None:
        self.device = device
        self.xp = namespace

    def adopt(self, value: Any, what: str) -> Any:
        """`value` as this library's array on this device, still in its own dtype and shape."""
        refuse_traced(value, what)
        if self.owns(value):
            return _require_numbers(self._plain(value), what)
        if HOST in (self.device, device := device_of(value)):
            return self.from_host(_require_numbers(to_numpy(value, what), what))
        if device != self.device:
            raise ValueError(f"{what} is on CUDA device {device}, but x0 is on CUDA device {self.device}")
        with self._on_device():
            return self.xp.from_dlpack(value.detach() if hasattr(value, "detach") else value)

    @abstractmethod
    def owns(self, value: Any) -> bool:
        """Whether it is this library's array on this device."""

    def from_host(self, values: Any) -> Any:
        return np.asarray(values)

    def to_host(self, array: Any) -> Any:
        return np.asarray(array)

    def reshape(self, array: Any, shape: tuple[int, ...]) -> Any:
        return self.xp.reshape(array, shape)

    def join(self, parts: list[Any]) -> Any:
        if len(parts) == 1:
            return parts[0]
        with self._on_device():
            return self.xp.concatenate(parts) if hasattr(self.xp, "concatenate") else self.xp.concat(parts)

    def to_pairs(self, array: Any, precision: str) -> Any:
        """The real and imaginary part of each entry, as a flat array."""
        with self._on_device():
            numbers = self._cast(array, getattr(self.xp, COMPLEX_NAMES[precision]))
            return self.flatten(
                self.xp.stack([self.xp.real(numbers), self.xp.imag(numbers)], axis=-1), precision
            )

    def from_pairs(self, flat: Any) -> Any:
        with self._on_device():
            return flat[0::2] + 1j * flat[1::2]

    def allocator(self) -> Callable[[int, int], object] | None:
        """The library's own, or None if the solver allocates by itself."""
        return None

    def _on_device(self) -> AbstractContextManager[Any]:
        """Makes the device current, for a library that copies and exports only there."""
        return nullcontext()

    def _plain(self, array: Any) -> Any:
        """Dense, and without a subclass or a graph."""
        return array

    def _cast(self, array: Any, dtype: Any) -> Any:
        return array.astype(dtype)

    @abstractmethod
    def flatten(self, array: Any, precision: str) -> Any:
        """A flat array in this precision, which may share the array's memory."""

    @abstractmethod
    def export(self, flat: Any, stream: int) -> object:
        """The flat array, ready for the solver's stream."""

    @abstractmethod
    def copy_of(self, view: _core.View) -> Any: ...


@functools.cache
def numpy_dtype(precision: str) -> np.dtype[Any]:
    if precision != "bf16":
        return np.dtype(DTYPE_NAMES[precision])
    try:
        import ml_dtypes
    except ImportError as error:
        raise ImportError("bfloat16 with NumPy or CuPy arrays needs the ml_dtypes package") from error
    bfloat16: np.dtype[Any] = np.dtype(ml_dtypes.bfloat16)
    return bfloat16


class NumpyArrays(Arrays):
    def owns(self, value: Any) -> bool:
        return isinstance(value, np.ndarray)

    def _plain(self, array: Any) -> Any:
        return np.asarray(array)

    def reshape(self, array: Any, shape: tuple[int, ...]) -> Any:
        return array.reshape(shape)

    def flatten(self, array: Any, precision: str) -> Any:
        dtype = numpy_dtype(precision)
        if array.dtype != dtype:
            with np.errstate(over="ignore"):  # the solver rejects a trial that overflows
                array = array.astype(dtype)
        return array.ravel()

    def export(self, flat: Any, stream: int) -> object:
        return flat.view(np.uint8)

    def copy_of(self, view: _core.View) -> Any:
        dtype = numpy_dtype(view.precision)
        copy = np.empty(view.nbytes // dtype.itemsize, dtype)
        view.copy_to(copy.view(np.uint8))
        return copy


class _Producer:
    """The solver's memory as DLPack offers it. The consumer's stream is made to wait for the solver's."""

    def __init__(self, view: _core.View, device: int) -> None:
        self._view = view
        self._device = device

    def __dlpack_device__(self) -> tuple[int, int]:
        return (_DLPACK_CPU, 0) if self._device == HOST else (_DLPACK_CUDA, self._device)

    def __dlpack__(self, *, stream: int | None = None, **_negotiation: Any) -> object:
        return self._view.to_dlpack(stream)


class DlpackArrays(Arrays):
    """A library with the array API standard's functions. `placement` is its own name for the device."""

    def __init__(self, device: int, namespace: Any, placement: Any) -> None:
        super().__init__(device, namespace)
        self._placement = {} if placement is None else {"device": placement}

    def owns(self, value: Any) -> bool:
        return _library_of(value) is type(self) and device_of(value) == self.device

    def _dtype(self, precision: str) -> Any:
        return getattr(self.xp, DTYPE_NAMES[precision])

    def _cast(self, array: Any, dtype: Any) -> Any:
        return self.xp.astype(array, dtype, copy=True)

    def _clone(self, array: Any) -> Any:
        return self._cast(array, array.dtype)

    def from_host(self, values: Any) -> Any:
        with self._on_device():
            return self.xp.asarray(values, **self._placement)

    def to_host(self, array: Any) -> Any:
        return np.from_dlpack(array, device="cpu")

    def flatten(self, array: Any, precision: str) -> Any:
        with self._on_device():
            return self.reshape(self._cast(array, self._dtype(precision)), (-1,))

    def export(self, flat: Any, stream: int) -> object:
        with self._on_device():
            return flat.__dlpack__() if self.device == HOST else flat.__dlpack__(stream=stream)

    def copy_of(self, view: _core.View) -> Any:
        with self._on_device():
            return self._clone(self.xp.from_dlpack(_Producer(view, self.device)))

    # A framework keeps device memory that it does not use, so cudaMalloc may fail where it would not.
    def allocator(self) -> Callable[[int, int], object] | None:
        return self._allocate if self.device != HOST and hasattr(self.xp, "empty") else None

    def _empty(self, words: int) -> Any:
        return self.xp.empty((words,), dtype=self.xp.float32, **self._placement)

    def _allocate(self, size: int, stream: int) -> object:
        with self._on_device():
            try:
                return self.export(self._empty(-(-size // 4)), stream)
            except RuntimeError as error:  # PyTorch's and JAX's are no MemoryError
                if "out of memory" not in str(error).lower():
                    raise
                raise MemoryError(str(error)) from error


class CupyArrays(DlpackArrays):
    def __init__(self, device: int, namespace: Any, placement: Any) -> None:
        super().__init__(device, namespace, None)

    def _on_device(self) -> Any:
        return self.xp.cuda.Device(self.device)

    def _dtype(self, precision: str) -> Any:
        return numpy_dtype(precision)

    def _cast(self, array: Any, dtype: Any) -> Any:
        return self.xp.ascontiguousarray(array, dtype=dtype)

    def _clone(self, array: Any) -> Any:
        return array.copy()

    def to_host(self, array: Any) -> Any:
        return array.get()


class TorchArrays(DlpackArrays):
    def _on_device(self) -> Any:
        return nullcontext() if self.device == HOST else self.xp.cuda.device(self.device)

    def _plain(self, array: Any) -> Any:
        return array.detach() if array.layout == self.xp.strided else array.detach().to_dense()

    def _cast(self, array: Any, dtype: Any) -> Any:
        return array.to(dtype).resolve_conj().resolve_neg().contiguous()

    def _clone(self, array: Any) -> Any:
        return array.clone()

    # PyTorch and NumPy exchange bfloat16 only as float32.
    def from_host(self, values: Any) -> Any:
        if dtype_name(getattr(values, "dtype", float)) == "bfloat16":
            return self.from_host(values.astype(np.float32)).bfloat16()
        return self.xp.tensor(np.array(values), **self._placement)

    def to_host(self, array: Any) -> Any:
        return (array.float() if array.dtype == self.xp.bfloat16 else array).numpy(force=True)


class JaxArrays(DlpackArrays):
    def __init__(self, device: int, namespace: Any, placement: Any) -> None:
        if hasattr(placement, "device_set"):  # a sharding, which DLPack allows only on one device
            (placement,) = placement.device_set
        super().__init__(device, namespace, placement)
        self.integer_precision = "fp64" if namespace.result_type(float) == np.float64 else "fp32"

    def _on_device(self) -> Any:
        return sys.modules["jax"].default_device(self._placement.get("device"))

    # With device=, JAX would fill an array on the default device and then copy it.
    def _empty(self, words: int) -> Any:
        return self.xp.empty((words,), dtype=self.xp.float32)

    def _cast(self, array: Any, dtype: Any) -> Any:
        return array.astype(dtype)

    def flatten(self, array: Any, precision: str) -> Any:
        refuse_traced(flat := super().flatten(array, precision), "this call")  # under jit, even of constants
        return flat

    # JAX works in the background on the CPU too, and the solver will reuse the memory.
    def _clone(self, array: Any) -> Any:
        refuse_traced(copy := self.xp.array(array, copy=True), "this call")
        return copy.block_until_ready()

    def to_host(self, array: Any) -> Any:
        return np.asarray(array)


_LIBRARIES: dict[
    type[DlpackArrays], tuple[str, str, str]
] = {  # the module, its array type, and the module with its functions
    TorchArrays: ("torch", "Tensor", "torch"),
    CupyArrays: ("cupy", "ndarray", "cupy"),
    JaxArrays: ("jax", "Array", "jax.numpy"),
}


def _library_of(value: Any) -> type[DlpackArrays] | None:
    """None for what NumPy reads by itself."""
    for library, (module, array_type, _) in _LIBRARIES.items():
        if isinstance(value, getattr(sys.modules.get(module), array_type, ())):
            return library
    return None if device_of(value) == HOST else DlpackArrays


def arrays_like(leaves: list[Any], what: str = "x0") -> Arrays:
    """The library of the first leaf on a GPU, or else of the first that is not NumPy's."""
    for leaf in leaves:
        refuse_traced(leaf, what)
    for leaf in sorted(leaves, key=lambda leaf: device_of(leaf) == HOST):
        if (library := _library_of(leaf)) is None:
            continue
        if library in _LIBRARIES:
            namespace = sys.modules[_LIBRARIES[library][2]]
        elif hasattr(leaf, "__array_namespace__"):
            namespace = leaf.__array_namespace__()
        else:
            raise TypeError(
                f"{what} is a {type(leaf).__name__} on a GPU, which needs __array_namespace__ to be copied"
            )
        return library(device_of(leaf), namespace, getattr(leaf, "device", None))
    return NumpyArrays(HOST, np)


def to_numpy(value: Any, what: str) -> NDArray[Any]:
    """From any library and device. It may share the value's memory."""
    arrays = arrays_like([value], what)
    return np.asarray(value if arrays.xp is np else arrays.to_host(arrays.adopt(value, what)))


def real_host_array(value: Any, what: str) -> NDArray[np.float64]:
    """A copy of an array of any library, on any device."""
    array = _require_numbers(to_numpy(value, what), what)
    if is_complex(array.dtype):
        raise TypeError(f"{what} is complex, but must hold real numbers")
    return np.array(array, np.float64, order="C")
