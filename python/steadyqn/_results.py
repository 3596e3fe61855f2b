from dataclasses import dataclass
from typing import Any


class Result(dict[str, Any]):
    """The outcome of a solve. As in SciPy's OptimizeResult, fields are both attributes and keys."""

    x: Any
    fun: float
    jac: Any  # None if nothing was evaluated
    nit: int
    nfev: int
    njev: int
    success: bool  # the gradient tolerance is met
    status: int
    reason: str
    message: str
    gradient_norm: float
    nfev_by_dtype: dict[str, int]
    solver_seconds: float
    objective_seconds: float
    workspace_bytes: int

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
        return "\n".join(f"{key:>17}: {value}" for key, value in self.items())


@dataclass(frozen=True)
class Progress:
    """The state after an iteration."""

    x: Any
    fun: float
    nit: int
    nfev: int
    gradient_norm: float
    step: float
    mu: float
    noise: float
