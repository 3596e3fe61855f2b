"""The types of the public functions' arguments. An option that is None keeps its default."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypedDict, TypeVar

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:  # type checkers bring typing_extensions with them
    import typing_extensions
    from typing_extensions import Unpack as Unpack

    X = typing_extensions.TypeVar("X", default=Any)
else:
    X = TypeVar("X")  # the type of x: an array of any library, or a tree of them
    if sys.version_info >= (3, 11):
        from typing import Unpack
    else:
        Unpack = type  # anything that takes a subscript

_Given = TypeVar("_Given", contravariant=True)


class Array(Protocol):
    """An array or a scalar of NumPy, PyTorch, CuPy, JAX or the like."""

    @property
    def shape(self) -> object: ...
    @property
    def dtype(self) -> object: ...


class Function(Protocol[_Given]):
    """It takes x, and then `args`."""

    def __call__(self, x: _Given, /, *args: Any, **keywords: Any) -> object: ...


class Operator(Protocol):
    def matvec(self, x: Any, /) -> object: ...


class Box(Protocol):
    """Such as `scipy.optimize.Bounds`."""

    @property
    def lb(self) -> object: ...
    @property
    def ub(self) -> object: ...


class Limited(Protocol):
    """A `LinearConstraint` or a `NonlinearConstraint`, of SciPy or ours."""

    @property
    def lb(self) -> object: ...
    @property
    def ub(self) -> object: ...
    @property
    def keep_feasible(self) -> object: ...


Constraint: TypeAlias = Limited | Mapping[str, object]
Path: TypeAlias = str | os.PathLike[str]
Floats: TypeAlias = NDArray[Any]  # in the precision of the solve
Number: TypeAlias = float | np.floating[Any] | np.integer[Any]
Count: TypeAlias = int | np.integer[Any]
# What `fun` gets as a NumPy array.
Numbers: TypeAlias = Number | NDArray[Any] | Sequence[Number] | Sequence[Sequence[Number]]
# One number for all variables, or a value in x0's structure.
PerVariable: TypeAlias = Number | Array | Sequence[object] | Mapping[Any, object]
Bounds: TypeAlias = Box | Array | Iterable[PerVariable | None]
DType: TypeAlias = object  # a dtype of any array library, or its name
Communicator: TypeAlias = object  # of mpi4py, or a process group of torch.distributed

Method: TypeAlias = Literal["adaptive", "paper", "paper-ms", "lbfgs", "lbfgs-ms"]
Scaling: TypeAlias = Literal["diagonal", "scalar"]
Jac: TypeAlias = bool | Literal["autograd", "2-point", "3-point"] | None
Reason: TypeAlias = Literal[
    "converged",
    "noise_floor",
    "max_iterations",
    "max_evaluations",
    "time_limit",
    "cancelled",
    "nonfinite_start",
    "inconsistent_gradient",
    "nonfinite_trials",
    "objective_failed",
    "backend_failed",
    "unbounded",
    "f_settled",
    "f_tolerance",
    "preconditioner_failed",
    "infeasible",
    "constraint_lost",
]


class Grid(TypedDict, total=False):
    """A row-major array of variables."""

    shape: int | Sequence[int]  # x0's by default; one length may be -1
    axes: int | Sequence[int]  # the 1 to 4 spatial ones; all by default
    periodic: bool | int | Sequence[int]  # the axes that wrap around, or a bool for each spatial axis
    offset: int  # where it begins in x0; the variables in no grid are then loose


class Points(TypedDict, total=False):
    """The places of some of x0's rows."""

    coordinates: Array | Sequence[float] | Sequence[Sequence[float]]
    components: int  # the values in a row; the variables after the last row are then loose
    offset: int  # where the rows begin in x0


class Cells(TypedDict, total=False):
    """A mesh whose nodes are some of x0's rows. With points, the last three are theirs."""

    connectivity: object  # an array with a row for each cell, a list of those, or a SciPy sparse matrix
    base: int  # what the cells count from: 0 or 1
    components: int  # the values in a row
    node_count: int  # with `components`, the variables after the last row are loose
    offset: int  # where the rows begin in x0


GridOption: TypeAlias = bool | Grid | Sequence[object] | Mapping[Any, object] | None
CellsOption: TypeAlias = object  # a `Cells`, its connectivity, or a tree of those
PointsOption: TypeAlias = Array | Points | Sequence[object] | Mapping[Any, object] | None


class TuningOptions(TypedDict, total=False):
    """Those that every function takes as `**options`."""

    bounds: Bounds | None
    lower: PerVariable | None
    upper: PerVariable | None
    constraints: Constraint | Iterable[Constraint] | None
    constraint_method: Literal["sqp", "penalty"] | None
    ctol: Number | Sequence[Number | None] | None
    l1: PerVariable | None
    max_step: Number | None
    preconditioner: Callable[[Any], object] | Operator | PerVariable | None
    scaling: Scaling | None
    check_projection: bool | None
    relative_gtol: Number | None
    ftol: Number | None
    max_seconds: Number | None
    maxls: Count | None
    patience: Count | None
    absolute_noise: Number | None
    first_step: Number | None
    constants: Mapping[str, float] | None
    threads: Count | None
    engine: Literal["auto", "cublas", "fused"] | None
    label: str | None


class MethodOptions(TuningOptions, total=False):
    """Those that a framework's optimizer leaves to its user."""

    method: Method | None
    eps_f: Number | None
    history_dtype: DType
    grid: GridOption
    points: PointsOption
    cells: CellsOption


class SolverOptions(MethodOptions, total=False):
    gtol: Number | None
    maxiter: Number | None
    maxfun: Number | None
    memory: Count | None
    eval_dtype: DType | Sequence[DType]


class ReportOptions(TypedDict, total=False):
    hess_inv: bool
    trace: bool
    disp: bool | int | None
    iprint: int | None


class OptimizerOptions(MethodOptions, ReportOptions, total=False):
    """Those of `steadyqn.torch.LBFGS`."""


class ScipyOptions(TypedDict, total=False):
    maxcor: Count | None
    eps: Numbers | None
    finite_diff_rel_step: Numbers | None


class FurtherOptions(TuningOptions, ReportOptions, ScipyOptions, total=False):
    """Those that `minimize` does not name in its signature."""


class Options(SolverOptions, ReportOptions, ScipyOptions, total=False):
    """The options of `minimize`, for a caller who keeps them in a dict."""

    args: object
    tol: Number | None
    checkpoint: Path | None
    resume: Path | bytes | None
    comm: Communicator
