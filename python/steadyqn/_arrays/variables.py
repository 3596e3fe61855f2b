"""The user's variables, in any structure, shape and dtype, as the solver's one flat real vector."""

import itertools
import math
from typing import Any

import numpy as np

from steadyqn import _core
from steadyqn._arrays.dtypes import DTYPE_NAMES, is_complex, own_precision
from steadyqn._arrays.libraries import HOST, Arrays, NumpyArrays, TorchArrays, arrays_like, numpy_dtype
from steadyqn._arrays.recycler import LEAST_BYTES, Recycler
from steadyqn._arrays.trees import Tree
from steadyqn._ranks.ranks import Ranks


def fits(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    """Whether a reshape keeps the entries' meaning: only axes of length 1 differ, or one side is flat."""
    if shape == wanted:
        return True
    ours, theirs = ([length for length in each if length != 1] for each in (wanted, shape))
    return math.prod(shape) == math.prod(wanted) and (ours == theirs or min(len(ours), len(theirs)) <= 1)


class Variables:
    """A complex entry takes two places: its real part, and then its imaginary part."""

    def __init__(self, x0: Any, ranks: Ranks | None = None) -> None:
        self.ranks = ranks or Ranks()
        self.tree = Tree(x0)
        given = self.tree.leaves(x0, "x0")
        self.arrays: Arrays = arrays_like(given)
        leaves = [self.arrays.adopt(leaf, "x0") for leaf in given]
        self.shapes = [tuple(leaf.shape) for leaf in leaves]
        self.complex = [is_complex(leaf.dtype) for leaf in leaves]
        sizes = [
            math.prod(shape) * (1 + pairs) for shape, pairs in zip(self.shapes, self.complex, strict=True)
        ]
        self._ends = list(itertools.accumulate(sizes, initial=0))
        self.size = self._ends[-1]
        if self.size == 0 and self.ranks.size == 1:
            raise ValueError("x0 is empty")
        # A number among arrays takes their precision.
        typed = [leaf for leaf, was in zip(leaves, given, strict=True) if hasattr(was, "dtype")] or leaves
        own = {own_precision(leaf.dtype, self.arrays.integer_precision) for leaf in typed}
        self.working = "fp64" if "fp64" in own or not own else "fp32"
        self.precision = own.pop() if len(own) == 1 else self.working
        self.space = _core.Space(self.size, self.working, self.arrays.device, self.arrays.allocator())
        self.ranks.join(self.space, self.arrays.device)
        self._stream = self.space.stream

    def flatten(self, value: Any, what: str, precision: str) -> Any:
        """A value in x0's structure as a flat array of x0's library."""
        parts = []
        for leaf, shape, pairs in zip(self.tree.leaves(value, what), self.shapes, self.complex, strict=True):
            array = self.arrays.adopt(leaf, what)
            if not fits(tuple(array.shape), shape):
                raise ValueError(f"{what} has shape {tuple(array.shape)}, but must have x0's shape, {shape}")
            if is_complex(array.dtype) and not pairs:
                raise TypeError(f"{what} is complex, but must hold real numbers as x0 does")
            parts.append((self.arrays.to_pairs if pairs else self.arrays.flatten)(array, precision))
        return self.arrays.join(parts or [self.arrays.flatten(np.empty(0), precision)])

    def unflatten(self, flat: Any) -> Any:
        if self.tree.is_single and not self.complex[0]:
            return self.arrays.reshape(flat, self.shapes[0])
        parts = (flat[begin:end] for begin, end in itertools.pairwise(self._ends))
        return self.tree.build(
            [
                self.arrays.reshape(self.arrays.from_pairs(part) if pairs else part, shape)
                for part, shape, pairs in zip(parts, self.shapes, self.complex, strict=True)
            ]
        )

    def export(self, flat: Any) -> object:
        return self.arrays.export(flat, self._stream)

    def pack(self, value: Any, what: str, precision: str) -> object:
        return self.export(self.flatten(value, what, precision))

    def unpack(self, view: _core.View) -> Any:
        """A copy, in x0's structure."""
        return self.unflatten(self.arrays.copy_of(view))

    def lend(self, view: _core.View, recycler: Recycler) -> Any:
        """Like `unpack`, but a large copy on the host reuses the memory of one that the user has let go."""
        arrays = self.arrays
        is_recycled = arrays.device == HOST and isinstance(arrays, NumpyArrays | TorchArrays)
        if not is_recycled or view.nbytes < LEAST_BYTES:
            return self.unpack(view)
        copy = recycler.copy(view)
        if isinstance(arrays, NumpyArrays):
            return self.unflatten(copy.view(numpy_dtype(view.precision)))
        dtype = getattr(arrays.xp, DTYPE_NAMES[view.precision])
        return self.unflatten(arrays.xp.frombuffer(copy, dtype=dtype))
