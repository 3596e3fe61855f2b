from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

def system_info() -> dict[str, Any]: ...

MAX_DENSE_ROWS: int
_Gather = Callable[[NDArray[np.float64], NDArray[np.float64]], None]

def meet(rank: int, size: int, gather: _Gather, call: str, values: list[float], /) -> NDArray[np.float64]: ...
def report(rank: int, size: int, gather: _Gather, how: bytes, follows: bool, /) -> bytes: ...

class RankError(RuntimeError): ...

class View:
    precision: str
    nbytes: int
    def copy_to(self, target: NDArray[np.uint8]) -> None: ...
    def to_dlpack(self, stream: int | None) -> object: ...

class Progress:
    iteration: int
    evaluations: int
    f: float
    gradient_norm: float
    step: float
    mu: float
    noise: float
    is_best: bool
    precision: str
    constraint_violation: float

class Result:
    reason: str
    status: int
    precision: str
    message: str
    f: float
    gradient_norm: float
    iterations: int
    evaluations: int
    solver_seconds: float
    objective_seconds: float
    workspace_bytes: int
    variables_on_bound: int
    constraint_detected: bool
    tolerance_is_loose: bool
    first_f: float
    first_gradient_norm: float
    first_precision: str
    constraint_violation: float
    worst_constraint: int
    worst_row: int
    worst_rank: int
    def evaluations_in(self, precision: str, /) -> int: ...

class GradientCheck:
    verdict: int
    relative_error: float
    tolerance: float
    evaluations: int
    constraint: int
    row: int
    message: str

class Space:
    stream: int
    def __init__(
        self, n: int, working: str, device: int, allocator: Callable[[int, int], object] | None
    ) -> None: ...
    def join(self, transport: object, /) -> None: ...
    def check_gradient(
        self,
        options: dict[str, float | str],
        vectors: dict[str, object],
        constraints: OptionGroup,
        x: object,
        objective: Callable[[Evaluation], tuple[float, object]],
        /,
    ) -> GradientCheck: ...

class OptionGroup: ...

class Geometry(OptionGroup):
    def __init__(
        self,
        grids: Sequence[tuple[Sequence[int], Sequence[int], Sequence[int], int | None]],
        points: tuple[NDArray[np.float64], int | None, int] | None,
        cells: tuple[
            NDArray[np.int64],
            NDArray[np.int64] | None,
            NDArray[np.float64] | None,
            int,
            int,
            int | None,
            int,
            int,
        ]
        | None,
    ) -> None: ...

class Evaluation:
    x: View
    index: int
    repeats_point: bool

def open_evaluation(core: Core, x: View, /) -> Evaluation: ...

class Constraints(OptionGroup):
    def __init__(self, method: str, /) -> None: ...
    def add(
        self,
        form: str,
        rows: int,
        low: NDArray[np.float64],
        high: NDArray[np.float64],
        tolerance: float | None,
        matrix: object | None,
        sparse: tuple[NDArray[Any], ...] | None,
        row_norms: NDArray[np.float64] | None,
    ) -> None: ...
    def first_point(
        self, space: Space, options: dict[str, float | str], vectors: dict[str, object], x0: object, /
    ) -> View: ...
    def write_values(self, evaluation: Evaluation, k: int, c: object, /) -> None: ...
    def write_jacobian(self, evaluation: Evaluation, k: int, jacobian: object, /) -> None: ...
    def weights(self, evaluation: Evaluation, k: int, /) -> View: ...
    def multipliers(self, k: int, /) -> View: ...

class Core:
    def __init__(
        self,
        space: Space,
        options: dict[str, float | str],
        vectors: dict[str, object],
        groups: Sequence[OptionGroup],
        has_preconditioner: bool,
        checkpoint: str | bytes | None,
    ) -> None: ...
    def add_pair(self, s: object, y: object, /) -> bool: ...
    def start(self, x0: object, warm: bool, /) -> None: ...
    def ask(self, preconditioner: Callable[[View], object] | None) -> View | None: ...
    def tell(self, f: float, gradient: object, /) -> Progress | None: ...
    def request_stop(self) -> None: ...
    def finish(self) -> Result: ...
    def apply_inverse_hessian(self, v: object, preconditioner: Callable[[View], object] | None) -> View: ...
    def check_path(self, path: str, /) -> None: ...
    def save(self, path: str, /) -> None: ...
    def to_bytes(self) -> bytes: ...
    def x(self) -> View: ...
    def iterate(self, progress: Progress, /) -> View: ...
    def gradient(self, precision: str, /) -> View: ...
