from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any


class Result(dict[str, Any]):
    """The outcome of a solve. As in SciPy's OptimizeResult, fields are both attributes and keys."""

    x: Any
    fun: float
    jac: Any  # None if nothing was evaluated
    nit: int
    nfev: int
    njev: int
    success: bool  # gtol is met, or ftol if that was given
    status: int
    reason: str
    message: str
    gradient_norm: float
    nfev_by_dtype: dict[str, int]
    solver_seconds: float
    objective_seconds: float
    workspace_bytes: int
    variables_on_bound: int
    hess_inv: Any  # None if it was declined, and after pickling
    trace: dict[str, Any]  # only on request: nit, nfev, fun and gradient_norm, an entry for each iteration

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        return "\n".join(f"{key:>18}: {value}" for key, value in self.items())


@dataclass(frozen=True)
class Progress(Mapping[str, Any]):
    """The state after an iteration. Fields are both attributes and keys."""

    x: Any
    fun: float
    nit: int
    nfev: int
    gradient_norm: float
    step: float
    mu: float
    noise: float
    njev: int = 0

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))
