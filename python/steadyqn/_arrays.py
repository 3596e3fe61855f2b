"""Moves arrays between the solver and the library that x0 came from.

Arrays that the solver hands out are copies, so the objective may keep or change them.
"""

import functools
import sys
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from steadyqn import _core
from steadyqn._dtypes import DTYPE_NAMES, dtype_name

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


def _describe(device: int) -> str:
    return "the host" if device == HOST else f"CUDA device {device}"


class Arrays(ABC):
    """One array library on one device."""

    integer_precision = "fp64"

    def __init__(self, device: int) -> None:
        self.device = device

    def adopt(self, value: Any, what: str) -> Any:
        """`value` as this library's array, still in its own dtype and shape."""
        if (device := device_of(value)) != self.device:
            raise ValueError(f"{what} is on {_describe(device)}, but must be on {_describe(self.device)}")
        with self._on_device():
            array = self._as_array(value)
        if not _is_real(array.dtype):
            raise TypeError(f"{what} has dtype {dtype_name(array.dtype)}, but must hold real numbers")
        return array

    def _on_device(self) -> AbstractContextManager[Any]:
        """Makes the device current, for a library that copies and exports only there."""
        return nullcontext()

    @abstractmethod
    def _as_array(self, value: Any) -> Any: ...

    @abstractmethod
    def export(self, array: Any, precision: str, stream: int) -> object:
        """The array in C order and in `precision`, ready for the solver's stream."""

    @abstractmethod
    def copy_of(self, view: _core.View, shape: tuple[int, ...]) -> Any: ...


@functools.cache
def _is_real(dtype: Any) -> bool:
    return dtype_name(dtype).startswith(("float", "bfloat", "int", "uint", "bool"))


@functools.cache
def _numpy_dtype(precision: str) -> np.dtype[Any]:
    if precision != "bf16":
        return np.dtype(DTYPE_NAMES[precision])
    try:
        import ml_dtypes
    except ImportError as error:
        raise ImportError("bfloat16 with NumPy arrays needs the ml_dtypes package") from error
    bfloat16: np.dtype[Any] = np.dtype(ml_dtypes.bfloat16)
    return bfloat16


class NumpyArrays(Arrays):
    def _as_array(self, value: Any) -> Any:
        return np.asarray(value)

    def export(self, array: Any, precision: str, stream: int) -> object:
        dtype = _numpy_dtype(precision)
        if array.dtype != dtype:
            with np.errstate(over="ignore"):  # the solver rejects a trial that overflows
                array = array.astype(dtype)
        return array.ravel().view(np.uint8)

    def copy_of(self, view: _core.View, shape: tuple[int, ...]) -> Any:
        return view.to_numpy().view(_numpy_dtype(view.precision)).reshape(shape).copy()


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
    """A library with the array API standard's functions, such as CuPy."""

    def __init__(self, device: int, namespace: Any) -> None:
        super().__init__(device)
        self.xp = namespace

    def _as_array(self, value: Any) -> Any:
        return self.xp.asarray(value)

    def _flatten(self, array: Any, dtype: Any) -> Any:
        return self.xp.reshape(self.xp.astype(array, dtype, copy=True), (-1,))

    def _clone(self, array: Any) -> Any:
        return self.xp.astype(array, array.dtype, copy=True)

    def export(self, array: Any, precision: str, stream: int) -> object:
        with self._on_device():
            flat = self._flatten(array, getattr(self.xp, DTYPE_NAMES[precision]))
            return flat.__dlpack__() if self.device == HOST else flat.__dlpack__(stream=stream)

    def copy_of(self, view: _core.View, shape: tuple[int, ...]) -> Any:
        with self._on_device():
            return self.xp.reshape(self._clone(self.xp.from_dlpack(_Producer(view, self.device))), shape)


class CupyArrays(DlpackArrays):
    def _on_device(self) -> Any:
        return self.xp.cuda.Device(self.device)

    def _flatten(self, array: Any, dtype: Any) -> Any:
        return self.xp.ascontiguousarray(array, dtype=dtype).ravel()

    def _clone(self, array: Any) -> Any:
        return array.copy()


class TorchArrays(DlpackArrays):
    def _on_device(self) -> Any:
        return nullcontext() if self.device == HOST else self.xp.cuda.device(self.device)

    def _as_array(self, value: Any) -> Any:
        return value.detach() if self.xp.is_tensor(value) else self.xp.tensor(np.array(value))

    def _flatten(self, array: Any, dtype: Any) -> Any:
        return array.to(dtype).resolve_neg().contiguous().reshape(-1)

    def _clone(self, array: Any) -> Any:
        return array.clone()


class JaxArrays(DlpackArrays):
    def __init__(self, device: int, namespace: Any) -> None:
        super().__init__(device, namespace)
        self.integer_precision = "fp64" if namespace.result_type(float) == np.float64 else "fp32"

    def _flatten(self, array: Any, dtype: Any) -> Any:
        return array.astype(dtype).ravel()

    # JAX works in the background on the CPU too, and the solver will reuse the memory.
    def _clone(self, array: Any) -> Any:
        return self.xp.array(array, copy=True).block_until_ready()


def arrays_like(x0: Any) -> Arrays:
    device = device_of(x0)
    for module, array_type, namespace, arrays in (
        ("torch", "Tensor", "torch", TorchArrays),
        ("cupy", "ndarray", "cupy", CupyArrays),
        ("jax", "Array", "jax.numpy", JaxArrays),
    ):
        if isinstance(x0, getattr(sys.modules.get(module), array_type, ())):
            return arrays(device, sys.modules[namespace])
    if device == HOST:
        return NumpyArrays(HOST)
    if not hasattr(x0, "__array_namespace__"):
        raise TypeError(f"x0 is a {type(x0).__name__} on a GPU, which needs __array_namespace__ to be copied")
    return DlpackArrays(device, x0.__array_namespace__())
