"""Runs the package's device path on the emulator, in a process of its own.

It plays a GPU array library that works on a non-blocking stream and follows DLPack's rules. The emulator
defers each stream, so a missing wait on either side gives NaN or stale values.
"""

import contextlib
import ctypes
import importlib.util
import sys
from ctypes import POINTER, byref, c_int32, c_int64, c_size_t, c_uint8, c_uint16, c_uint64, c_void_p
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import ml_dtypes
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse.linalg

folder = Path(sys.argv[1])
cuda = ctypes.CDLL(str(folder / "emulator" / "libcuda_emulator.so"))
spec = importlib.util.spec_from_file_location(
    "steadyqn._core", next(folder.glob("emulated_python/_core*.so"))
)
sys.modules["steadyqn._core"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["steadyqn._core"])

import steadyqn  # noqa: E402
from steadyqn._ranks.team import Team  # noqa: E402
from steadyqn._ranks.transport import Request, Transport  # noqa: E402

stream = c_void_p()
cuda.cudaStreamCreateWithFlags(byref(stream), 1)
ctypes.pythonapi.PyCapsule_New.restype = ctypes.py_object
ctypes.pythonapi.PyCapsule_GetPointer.restype = c_void_p
FLOAT, BFLOAT = 2, 4  # DLPack's codes
everything = []  # deferred copies need their ends alive


class Tensor(ctypes.Structure):
    _fields_ = [
        ("data", c_void_p),
        ("device", c_int32 * 2),
        ("ndim", c_int32),
        ("code", c_uint8),
        ("bits", c_uint8),
        ("lanes", c_uint16),
        ("shape", POINTER(c_int64)),
        ("strides", c_void_p),
        ("offset", c_uint64),
        ("manager", c_void_p),
        ("deleter", c_void_p),
    ]


class Array:
    def __init__(self, pointer, size, dtype):
        self.pointer, self.dtype = c_void_p(pointer), np.dtype(dtype)
        self.shape, self.size = (size,), size
        self.bytes = c_size_t(size * self.dtype.itemsize)
        everything.append(self)

    def copy(self):
        pointer = c_void_p()
        assert cuda.cudaMalloc(byref(pointer), self.bytes) == 0
        assert cuda.cudaMemcpyAsync(pointer, self.pointer, self.bytes, 4, stream) == 0
        return Array(pointer.value, self.size, self.dtype).reshape(self.shape)

    def reshape(self, shape):
        view = Array(self.pointer.value, self.size, self.dtype)
        view.shape = np.empty(self.size, bool).reshape(shape).shape
        return view

    def astype(self, dtype):
        return self.copy() if dtype == self.dtype else upload(self.download().astype(dtype))

    def __add__(self, other):
        return upload(self.download() + other.download())

    def __gt__(self, number):
        return upload(self.download() > number)

    def __getitem__(self, part):
        return Array(
            self.pointer.value + part.start * self.dtype.itemsize, part.stop - part.start, self.dtype
        )

    def download(self):
        values = np.empty(self.shape, self.dtype)
        assert cuda.cudaMemcpyAsync(c_void_p(values.ctypes.data), self.pointer, self.bytes, 2, stream) == 0
        assert cuda.cudaStreamSynchronize(stream) == 0
        return values

    get = download

    def __dlpack_device__(self):
        return (2, 0)

    def __dlpack__(self, *, stream=None, dl_device=None, **negotiation):
        if dl_device == (1, 0):
            return self.download().__dlpack__(**negotiation)
        code = BFLOAT if self.dtype == ml_dtypes.bfloat16 else FLOAT
        event = c_void_p()
        cuda.cudaEventCreate(byref(event))
        cuda.cudaEventRecord(event, globals()["stream"])
        cuda.cudaStreamWaitEvent(c_void_p(stream), event, 0)
        everything.append(
            Tensor(self.pointer, (2, 0), 1, code, 8 * self.dtype.itemsize, 1, (c_int64 * 1)(self.size))
        )
        return ctypes.pythonapi.PyCapsule_New(byref(everything[-1]), b"dltensor", None)

    def __array_namespace__(self):
        return namespace


def upload(values):
    everything.append(values := np.array(values, order="C"))
    return Array(values.ctypes.data, values.size, values.dtype).copy().reshape(values.shape)


def from_dlpack(producer):
    assert producer.__dlpack_device__() == (2, 0)
    return from_capsule(producer.__dlpack__(stream=stream.value))


def from_capsule(capsule):
    everything.append(capsule)
    tensor = Tensor.from_address(
        ctypes.pythonapi.PyCapsule_GetPointer(ctypes.py_object(capsule), b"dltensor")
    )
    assert tuple(tensor.device) == (2, 0)
    return Array(
        tensor.data, tensor.shape[0], ml_dtypes.bfloat16 if tensor.code == BFLOAT else f"float{tensor.bits}"
    )


def empty(shape, dtype):
    if shape[0] > 10**7:
        raise RuntimeError("CUDA out of memory")
    from_library.append(upload(np.full(shape, np.nan, dtype)))
    return from_library[-1]


from_library = []
namespace = SimpleNamespace(
    empty=empty,
    float32=np.float32,
    float64=np.float64,
    float16=np.float16,
    asarray=upload,
    reshape=Array.reshape,
    astype=lambda array, dtype, copy: array.astype(dtype),
    concat=lambda parts: upload(np.concatenate([part.download() for part in parts])),
    any=lambda array: array.download().any(),
    from_dlpack=from_dlpack,
)


def on_host(x):
    weights = np.arange(1, x.size + 1, dtype=x.dtype)
    return float((weights * (x - 1) ** 2).sum()), 2 * weights * (x - 1)


def on_device(x):
    f, g = on_host(x.download())
    return f, upload(g)


for dtype in ("float64", "float16"):
    result = steadyqn.minimize(on_device, upload(np.zeros(20)), eval_dtype=dtype)
    expected = steadyqn.minimize(on_host, np.zeros(20), eval_dtype=dtype)
    assert (result.success, result.nfev) == (True, expected.nfev), result
    np.testing.assert_allclose(result.x.download(), expected.x, rtol=1e-6)  # the diagonal is learnt in FP32
    np.testing.assert_array_equal(result.jac.download(), on_host(result.x.download().astype(dtype))[1])
    assert result.workspace_bytes in [array.bytes.value for array in from_library]

lower, weights = np.linspace(0, 2, 20), np.arange(1.0, 21)
options = {"lower": lower, "preconditioner": lambda q: q / np.sqrt(weights)}
expected = steadyqn.minimize(on_host, np.zeros(20), **options)
options = {"lower": upload(lower), "preconditioner": lambda q: upload(q.download() / np.sqrt(weights))}
result = steadyqn.minimize(on_device, upload(np.zeros(20)), **options)
np.testing.assert_allclose(result.x.download(), expected.x, rtol=1e-9)
np.testing.assert_allclose(
    result.hess_inv.apply(upload(lower)).download(), expected.hess_inv @ lower, rtol=1e-5
)
assert steadyqn.check_gradient(on_device, upload(np.zeros(20)), lower=upload(lower))
del result, expected


class Mirror(Transport):
    """Rank 0 of two that hold the same shard. Like NCCL, it only queues its work on the stream."""

    has_stream, on_stream, through_host = True, 0, 0
    begin_send = begin_receive = None

    def begin_gather(self, mine):
        self.through_host += mine.size != 4  # that is a meeting's row
        return Request(np.tile(mine, (2, 1)), lambda: True, lambda: None)

    def gather_on_stream(self, mine, everyones, device, solvers_stream):
        self.on_stream += 1
        source, target = from_capsule(mine), from_capsule(everyones)
        assert (device, target.shape[0], target.dtype) == (0, 2 * source.shape[0], np.float64)
        for rank in range(2):
            place = c_void_p(target.pointer.value + rank * source.bytes.value)
            assert cuda.cudaMemcpyAsync(place, source.pointer, source.bytes, 4, c_void_p(solvers_stream)) == 0


def on_both(x):
    (f, g), (other_f, other_g) = on_host(x[:20]), on_host(x[20:])
    return f + other_f, np.concatenate([g, other_g])


with mock.patch("steadyqn._solver.solver.ranks_of", return_value=Team(mirror := Mirror(0, 2))):
    solver = steadyqn.Solver(upload(np.zeros(20)))
while (x := solver.ask()) is not None:
    solver.tell(*on_device(x))
result, expected = solver.finish(), steadyqn.minimize(on_both, np.zeros(40))
assert (result.success, result.nfev, mirror.through_host) == (True, expected.nfev, 0)
assert mirror.on_stream > 2 * result.nit
np.testing.assert_allclose(result.x.download(), expected.x[:20], rtol=1e-6)
del result, solver

with pytest.raises(MemoryError, match="memory 64 would need"):
    steadyqn.Solver(upload(np.zeros(10**5)), memory=128)


def in_a_tree(p):
    f, g = on_host(np.append(p["w"].download(), p["b"].download()))
    return f, {"b": float(g[-1]), "w": upload(g[:-1])}


def check_that_values_cross_between_host_and_device():
    from_device = lambda x: on_device(upload(x))  # noqa: E731
    result = scipy.optimize.minimize(from_device, np.zeros(20), jac=True, method=steadyqn.minimize)
    np.testing.assert_array_equal(result.x, steadyqn.minimize(on_host, np.zeros(20)).x)
    result = steadyqn.minimize(on_host, np.zeros(20), lower=upload(lower))
    np.testing.assert_allclose(result.x, np.maximum(lower, 1), atol=1e-5)

    result = steadyqn.minimize(in_a_tree, {"b": 0.0, "w": upload(np.zeros(4))})
    np.testing.assert_allclose(np.append(result.x["w"].download(), result.x["b"].download()), 1, atol=1e-5)
    options = {"lower": lower, "preconditioner": np.diag(1 / weights)}
    result = steadyqn.minimize(lambda x: on_host(x.download()), upload(np.zeros(20, "float32")), **options)
    assert (result.x.download() >= lower).all()
    np.testing.assert_allclose(result.x.download(), np.maximum(lower, 1), atol=1e-5)


check_that_values_cross_between_host_and_device()


def solve_with_constraints(fun, x0, read, place, diagonal):
    """A few iterations in each of the four forms. `place` puts an array on the host or the device."""
    few = [
        steadyqn.LinearConstraint(place(np.tile([1.0, 2.0], 10)), ub=20),
        steadyqn.NonlinearConstraint(lambda x: read(x) @ read(x), ub=5, jac=lambda x: place(2 * read(x))),
    ]
    squares = lambda x: (place(read(x) ** 2), diagonal(2 * read(x)))  # noqa: E731
    many = [
        steadyqn.LinearConstraint(scipy.sparse.kron(np.eye(10), [[1, 1]]), ub=1),
        steadyqn.NonlinearConstraint(squares, ub=place(np.full(20, 0.2)), jac=True),
    ]
    return [
        steadyqn.minimize(fun, x0, constraints=few, lower=0.1, maxiter=3),
        steadyqn.minimize(fun, x0, constraints=many, constraint_method="penalty", maxiter=6),
    ]


on_the_host = (np.asarray, lambda values: scipy.sparse.linalg.aslinearoperator(np.diag(values)))
on_the_device = (upload, lambda values: SimpleNamespace(rmatvec=lambda w: upload(values * w.download())))
for makers in (on_the_host, on_the_device):
    found = solve_with_constraints(on_device, upload(np.full(20, 0.6)), Array.download, *makers)
    expected = solve_with_constraints(on_host, np.full(20, 0.6), np.asarray, *on_the_host)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.x.download(), theirs.x, rtol=1e-5)
        np.testing.assert_array_equal(ours.jac.download(), on_host(ours.x.download())[1])
        np.testing.assert_allclose(ours.multipliers[1].download(), theirs.multipliers[1], atol=1e-3)
        assert theirs.multipliers[1].max() > 0.1
del found, ours

# From here on the library is CuPy, which has no attribute bfloat16.
sys.modules["cupy"] = SimpleNamespace(
    **vars(namespace),
    ndarray=Array,
    ascontiguousarray=Array.astype,
    cuda=SimpleNamespace(Device=contextlib.nullcontext),
)
check_that_values_cross_between_host_and_device()
result = steadyqn.minimize(on_device, upload(np.zeros(20, ml_dtypes.bfloat16)))
assert (result.success, result.x.dtype, result.jac.dtype) == (True, np.float32, ml_dtypes.bfloat16)
np.testing.assert_allclose(result.x.download(), 1, atol=1e-2)

# PyTorch comes last, since its cuBLAS takes the place of the emulator's.
import torch  # noqa: E402

on_cpu = torch.tensor(lower, requires_grad=True)
result = steadyqn.minimize(on_device, upload(np.zeros(20)), lower=on_cpu, engine="fused")
np.testing.assert_allclose(result.x.download(), np.maximum(lower, 1), atol=1e-5)
del result
everything.clear()
