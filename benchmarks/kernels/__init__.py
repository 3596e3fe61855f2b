"""Counts what the CUDA kernels ask of a GPU, from their machine code. Nothing here is a time."""

from benchmarks.kernels.code import ptx_by_kernel

__all__ = ["ptx_by_kernel"]
