"""A replacement for `torch.optim.LBFGS`."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import torch

from steadyqn._objectives import scalar
from steadyqn._results import Progress
from steadyqn._solver import MAX_MEMORY, Solver, from_bytes, to_bytes

_STATE_KEY = "steadyqn"


def _real_view(tensor: Any) -> Any:
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


class _Parameters:
    """The parameters that are being trained, as one flat real vector."""

    def __init__(self, tensors: list[Any]) -> None:
        self.tensors = [tensor for tensor in tensors if tensor.requires_grad]
        if len({tensor.device for tensor in self.tensors}) > 1:
            raise ValueError("the parameters are on several devices, but must be on one")
        self.views = [_real_view(tensor.detach()) for tensor in self.tensors]
        self.sizes = [view.numel() for view in self.views]
        dtypes = {view.dtype for view in self.views}
        self.working = torch.float64 if torch.float64 in dtypes else torch.float32
        self.evaluation = dtypes.pop() if len(dtypes) == 1 else self.working
        self.layout = [f"{i} {t.dtype} {tuple(t.shape)}" for i, t in enumerate(tensors) if t.requires_grad]

    def read(self, iterate: Any) -> Any:
        """Their values. Where `iterate` still rounds to a narrow parameter, it keeps its further bits."""
        parts = [view.reshape(-1) for view in self.views]
        if iterate is not None:
            known = iterate.split(self.sizes)
            parts = [
                torch.where(k.to(part.dtype) == part, k, part) for k, part in zip(known, parts, strict=True)
            ]
        return torch.cat([part.to(self.working) for part in parts])

    def write(self, flat: Any) -> None:
        for view, part in zip(self.views, flat.split(self.sizes), strict=True):
            view.copy_(part.view(view.shape))

    def gradient(self) -> Any:
        parts = (
            torch.zeros_like(view) if tensor.grad is None else _real_view(tensor.grad.to_dense())
            for tensor, view in zip(self.tensors, self.views, strict=True)
        )
        return torch.cat([part.reshape(-1).to(self.evaluation) for part in parts])


@dataclasses.dataclass
class _Run:
    """A solve that goes on from one `step` to the next."""

    layout: list[str]
    options: dict[str, Any]
    x: Any  # the last accepted point
    f: float | None = None  # with the gradient there; None if the solve cannot go on
    gradient: Any = None


class LBFGS(torch.optim.Optimizer):  # type: ignore[misc]
    """Takes the arguments of `torch.optim.LBFGS`, and its `step(closure)` returns the same first loss.

    Pairs and scaling carry over between steps. The closure and the parameters may change in between.

    Args:
        lr: Scales only the very first trial step, as in PyTorch. After that the line search sets the length,
            so a scheduler has no effect. With 0, `step` does not move.
        max_iter: Iterations in one step.
        max_eval: Closure calls in one step. The step's first iteration is always finished.
        tolerance_grad: Ends a step when no entry of the gradient is larger.
        tolerance_change: Ends a step when an iteration changes the loss, or moves x, by less.
        history_size: Curvature pairs, at most 128.
        line_search_fn: None or "strong_wolfe". It has no effect: our own noise-tolerant search always runs.
        **options: Those of `steadyqn.minimize`, such as history_dtype, scaling or max_step. They refer to the
            trained parameters as one flat vector.
    """

    _run: _Run | None
    _solver: Solver | None
    _checkpoint: bytes | None  # waits for the next step, when the parameters are in place

    def __init__(
        self,
        params: Iterable[Any],
        lr: Any = 1,
        max_iter: int = 20,
        max_eval: int | None = None,
        tolerance_grad: float = 1e-7,
        tolerance_change: float = 1e-9,
        history_size: int = 100,
        line_search_fn: str | None = None,
        *,
        maximize: bool = False,
        **options: Any,
    ) -> None:
        if not scalar(lr) >= 0:
            raise ValueError(f"lr is {lr}, but must be at least 0")
        if line_search_fn not in (None, "strong_wolfe"):
            raise ValueError(f'line_search_fn is {line_search_fn!r}, but must be None or "strong_wolfe"')
        if history_size > MAX_MEMORY:
            warnings.warn(
                f"history_size is {history_size}, but only {MAX_MEMORY} pairs are kept", stacklevel=2
            )
        if clash := sorted(
            {"memory", "maxiter", "maxfun", "gtol", "eval_dtype", "callback", "resume"} & set(options)
        ):
            raise TypeError(f"{clash[0]} is set by this optimizer's own arguments and by the parameters")
        defaults = {
            "lr": lr,
            "max_iter": max_iter,
            "max_eval": max_iter * 5 // 4 if max_eval is None else max_eval,
            "tolerance_grad": tolerance_grad,
            "tolerance_change": tolerance_change,
            "history_size": history_size,
            "line_search_fn": line_search_fn,
            "maximize": maximize,
        }
        super().__init__(params, defaults)
        self._options = options
        self._adopt_state(None)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        if self.param_groups:
            raise ValueError("LBFGS takes one group of parameters, since it steps along them all at once")
        super().add_param_group(param_group)

    def step(self, closure: Callable[[], Any]) -> Any:
        """`closure` clears the gradients, evaluates the loss, calls `backward` and returns the loss."""
        group = self.param_groups[0]
        parameters = _Parameters(group["params"])
        counts = self.state[group["params"][0]]
        counts.setdefault("n_iter", 0)
        calls_before = counts.setdefault("func_evals", 0)
        sign = -1 if group.get("maximize") else 1

        def evaluate() -> tuple[Any, float, Any]:
            with torch.enable_grad():
                loss = closure()
            counts["func_evals"] += 1
            return loss, sign * scalar(loss), sign * parameters.gradient() if parameters.tensors else None

        first_loss, f, gradient = evaluate()
        if sum(parameters.sizes) == 0 or group["lr"] == 0:
            return first_loss
        solver, run = self._resume_at(parameters, f, gradient)
        iterations = 0
        try:
            goes_on = "l1" in self._options or not gradient.abs().max() <= group["tolerance_grad"]
            while goes_on and iterations < group["max_iter"]:
                if iterations > 0 and counts["func_evals"] - calls_before >= group["max_eval"]:
                    break
                if (trial := solver.ask()) is None:
                    run.x, run.f = solver.finish().x, None
                    break
                parameters.write(trial)
                _, f, gradient = evaluate()
                solver.tell(f, gradient)
                if self._accepted:
                    iterations += 1
                    goes_on = self._accept(run, self._accepted.pop(), f, gradient)
        except BaseException:
            run.f = None
            raise
        finally:
            counts["n_iter"] += iterations
            parameters.write(run.x)
        return first_loss

    def _accept(self, run: _Run, progress: Progress, f: float, gradient: Any) -> bool:
        """Returns whether the step should go on."""
        group = self.param_groups[0]
        change, move = abs(f - (run.f or 0.0)), float((progress.x - run.x).abs().max())
        run.x, run.f, run.gradient = progress.x, f, gradient
        return bool(
            progress.gradient_norm > group["tolerance_grad"]
            and min(change, move) >= group["tolerance_change"]
        )

    def _resume_at(self, parameters: _Parameters, f: float, gradient: Any) -> tuple[Solver, _Run]:
        """The solve goes on if the point and the objective are as it left them, and else starts warm."""
        group, run = self.param_groups[0], self._run
        memory = min(group["history_size"], MAX_MEMORY)
        if run is None or run.layout != parameters.layout or run.options["memory"] != memory:
            size = gradient.abs().to(parameters.working)
            first_step = float(group["lr"] * size.max() / size.sum().clamp(min=1))
            options: dict[str, Any] = {
                "memory": memory,
                "first_step": first_step if 0 < first_step < float("inf") else 1.0,
            }
            run = self._run = _Run(parameters.layout, options, parameters.read(None))
            self._solver = self._checkpoint = None
        x = parameters.read(run.x.to(gradient.device))
        if self._solver is None:
            options = {
                "eval_dtype": parameters.evaluation,
                "gtol": 0,
                "maxiter": float("inf"),
                "hess_inv": False,
            }
            options |= run.options | self._options | {"callback": self._accepted.append}
            self._solver = (
                Solver(x, **options)
                if self._checkpoint is None
                else from_bytes(self._checkpoint, x, **options)
            )
            self._checkpoint = None
        if not (
            run.f == f
            and torch.equal(run.x.to(x.device), x)
            and torch.equal(run.gradient.to(x.device), gradient)
        ):
            self._solver.restart(x, warm=True)
            start = self._solver.ask()
            if torch.equal(start, x.to(start.dtype)):  # else it was clipped, and must be evaluated again
                self._solver.tell(f, gradient)
            else:
                self._solver.restart(x, warm=True)
        run.x, run.f, run.gradient = x, f, gradient
        return self._solver, run

    def _adopt_state(self, saved: dict[str, Any] | None) -> None:
        self._accepted: list[Progress] = []
        self._solver = self._checkpoint = self._run = None
        if saved is not None:
            fields = dict(saved)
            self._checkpoint = fields.pop("checkpoint").cpu().numpy().tobytes()
            self._run = _Run(**fields)

    def _saved_state(self) -> dict[str, Any] | None:
        if self._run is None or (self._solver is None and self._checkpoint is None):
            return None
        if self._solver is not None and self._run.f is None:
            self._solver.finish()  # it may be waiting for a closure that raised
        checkpoint = self._checkpoint if self._solver is None else to_bytes(self._solver)
        return vars(self._run) | {
            "checkpoint": torch.frombuffer(bytearray(checkpoint or b""), dtype=torch.uint8)
        }

    # Ours has a key of its own, since PyTorch casts what is under "state" to the parameters' dtype.
    def state_dict(self) -> dict[str, Any]:
        return {**super().state_dict(), _STATE_KEY: self._saved_state()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """It takes the state of `torch.optim.LBFGS` too, but not the pairs in it."""
        super().load_state_dict({key: value for key, value in state_dict.items() if key != _STATE_KEY})
        self._adopt_state(state_dict.get(_STATE_KEY))

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_options": self._options, _STATE_KEY: self._saved_state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({key: value for key, value in state.items() if key != _STATE_KEY})
        self._adopt_state(state.get(_STATE_KEY))
