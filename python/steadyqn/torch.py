"""A replacement for `torch.optim.LBFGS`."""

import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, TypeVar

import torch
from torch import Tensor

from steadyqn._objective.functions import scalar
from steadyqn._solver.solver import MAX_MEMORY
from steadyqn._torch.closure import Closure, Point
from steadyqn._torch.parameters import Parameters
from steadyqn._torch.peers import Peers
from steadyqn._torch.problem import Problem
from steadyqn._torch.run import Run, RunState, max_norm
from steadyqn._types import OptimizerOptions, Unpack

_Loss = TypeVar("_Loss", bound=Tensor | float)
_STATE_KEY = "steadyqn"
_NOT_OPTIONS = {"memory", "maxiter", "maxfun", "gtol", "eval_dtype", "callback", "resume", "comm"}


class _Options(OptimizerOptions, total=False):
    process_group: "torch.distributed.ProcessGroup | None"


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
        process_group: Ranks with the same parameters, as under DistributedDataParallel. They minimize the
            mean of their losses, and each keeps its part of the history. DTensors bring their own group.
        **options: Those of `steadyqn.minimize`, such as lower, upper, history_dtype or max_step. They refer
            to the trained parameters as one flat vector. `grid`, `points` and `cells` hold for all
            parameters, or are a list with an entry for each. A constraint's function takes that vector, or
            no argument.
    """

    _problem: Problem | None
    _run: Run | None
    _loss_moves: bool
    _by_hand: frozenset[int]

    def __init__(
        self,
        params: Iterable[Tensor] | Iterable[tuple[str, Tensor]] | Iterable[dict[str, Any]],
        lr: float | Tensor = 1,
        max_iter: int = 20,
        max_eval: int | None = None,
        tolerance_grad: float = 1e-7,
        tolerance_change: float = 1e-9,
        history_size: int = 100,
        line_search_fn: Literal["strong_wolfe"] | None = None,
        *,
        maximize: bool = False,
        **options: Unpack[_Options],
    ) -> None:
        if not scalar(lr) >= 0:
            raise ValueError(f"lr is {lr}, but must be at least 0")
        if line_search_fn not in (None, "strong_wolfe"):
            raise ValueError(f'line_search_fn is {line_search_fn!r}, but must be None or "strong_wolfe"')
        if history_size > MAX_MEMORY:
            warnings.warn(
                f"history_size is {history_size}, but only {MAX_MEMORY} pairs are kept", stacklevel=2
            )
        if clash := sorted(_NOT_OPTIONS & set(options)):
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
        self._options: dict[str, Any] = dict(options)
        if isinstance(constraints := options.get("constraints"), Iterator):
            self._options["constraints"] = list(constraints)
        self._peers = Peers(self._options.pop("process_group", None))
        self._adopt_state(None)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        if self.param_groups:
            raise ValueError("LBFGS takes one group of parameters, since it steps along them all at once")
        super().add_param_group(param_group)

    def step(self, closure: Callable[[], _Loss]) -> _Loss:
        """`closure` clears the gradients, evaluates the loss, calls `backward` and returns the loss.

        Returns the first loss, or the ranks' mean of it.
        """
        group, peers = self.param_groups[0], self._peers
        counts = self._counts()
        with peers.step(group["params"], self._shared_settings):
            parameters = Parameters(group["params"], self._by_hand)
            sign = -1 if group.get("maximize") else 1
            objective = Closure(closure, parameters, peers, sign, self._loss_moves)
            run = None
            try:
                start = self._evaluate_start(objective)
                if self._can_move(parameters := objective.parameters):
                    problem = self._problem_for(parameters)
                    run = self._run = self._run_for(parameters, problem, start)
                    run.step(problem, objective, start, group, peers.ranks)
            finally:
                counts["n_iter"] = counts.get("n_iter", 0) + (run.iterations if run else 0)
                counts["func_evals"] = counts.get("func_evals", 0) + objective.calls
                self._loss_moves, self._by_hand = objective.loss_moves, objective.parameters.by_hand
            loss: _Loss = objective.first_loss()
        return loss

    @property
    def constr_violation(self) -> float:
        """The furthest that a row is outside its limits. NaN before the first iteration."""
        return math.nan if self._run is None else self._run.violation

    @property
    def multipliers(self) -> list[Tensor] | None:
        """A tensor for each constraint. None until a step has gone as far as the solver can."""
        return None if self._run is None else self._run.multipliers

    def _counts(self) -> dict[str, int]:
        """PyTorch keeps them in the state of the first parameter."""
        tensors = self.param_groups[0]["params"]
        return self.state[tensors[0]] if tensors else {}

    def _can_move(self, parameters: Parameters) -> bool:
        return sum(parameters.whole_sizes) > 0 and bool(self.param_groups[0]["lr"] != 0)

    def _evaluate_start(self, objective: Closure) -> Point:
        """Within the bounds. Only the first call shows which tensors get their gradient by hand."""
        known = objective.parameters
        if self._can_move(known):
            try:
                self._problem_for(known).clip(known)
            except ValueError:  # the options may count tensors that are yet to show
                if all(known.is_trained):
                    raise
        start = objective.first()
        found = objective.parameters
        if found is not known and self._can_move(found) and self._problem_for(found).clip(found):
            return objective.first()
        return start

    def _shared_settings(self) -> dict[str, object]:
        group = self.param_groups[0]
        options = {
            name: value if isinstance(value, numbers.Real | str) else "given"
            for name, value in self._options.items()
            if value is not None and name not in ("disp", "iprint", "label", "threads")
        }
        return {
            **{name: group.get(name) for name in self.defaults},
            **options,
            "lr": scalar(group["lr"]),
            "the number of iterations so far": self._counts().get("n_iter", 0),
            **{f"parameter {i}": each for i, each in enumerate(Parameters(group["params"]).layout)},
        }

    def _problem_for(self, parameters: Parameters) -> Problem:
        if self._problem is None or not self._problem.fits(parameters):
            self._problem = Problem(parameters, self._options, self._peers)
        return self._problem

    def _run_for(self, parameters: Parameters, problem: Problem, start: Point) -> Run:
        group, run, ranks = self.param_groups[0], self._run, problem.share.ranks
        memory = min(group["history_size"], MAX_MEMORY)
        if run is not None and (run.state.layout, run.state.options["memory"]) == (
            parameters.layout,
            memory,
        ):
            _require_rank_count(run.state.ranks, ranks.size)
            if run.state.rank != ranks.rank:
                raise ValueError(
                    f"the state was saved by rank {run.state.rank}, but this is rank {ranks.rank}; each "
                    "rank must save and load its own"
                )
            return run
        gradient = problem.share.take(start.gradient)
        total = float(gradient.abs().sum(dtype=parameters.working))
        maxima, sums = ranks.meet("the first step", max_norm(gradient), total).T.tolist()
        first_step = scalar(group["lr"]) * max(maxima) / max(sum(sums), 1)
        options = {"memory": memory, "first_step": first_step if 0 < first_step < math.inf else 1.0}
        return Run(RunState(parameters.layout, options, rank=ranks.rank, ranks=ranks.size))

    def _adopt_state(self, saved: dict[str, Any] | None) -> None:
        self._run = None if saved is None else Run.load(saved)
        self._problem = None
        self._by_hand = frozenset()
        self._loss_moves = saved is not None

    def _saved_state(self) -> dict[str, Any] | None:
        return None if self._run is None else self._run.save()

    # Ours has a key of its own, since PyTorch casts what is under "state" to the parameters' dtype.
    def state_dict(self) -> dict[str, Any]:
        """Ranks that share the history must all call it, and each gets its own part."""
        return {**super().state_dict(), _STATE_KEY: self._saved_state()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """It takes the state of `torch.optim.LBFGS` too, but not the pairs in it."""
        if (saved := state_dict.get(_STATE_KEY)) is not None:
            group = self._peers.solver_group(self.param_groups[0]["params"])
            _require_rank_count(saved.get("ranks", 1), 1 if group is None else group.size())
        super().load_state_dict({key: value for key, value in state_dict.items() if key != _STATE_KEY})
        self._adopt_state(saved)

    def __getstate__(self) -> dict[str, Any]:
        ours = {"_options": self._options, "_peers": self._peers, _STATE_KEY: self._saved_state()}
        return {**super().__getstate__(), **ours}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({key: value for key, value in state.items() if key != _STATE_KEY})
        self._peers = getattr(self, "_peers", Peers())
        self._adopt_state(state.get(_STATE_KEY))


def _require_rank_count(saved: int, now: int) -> None:
    if saved != now:
        raise ValueError(
            f"the state was saved with a rank count of {saved}, but this optimizer has {now}; load it on as "
            "many ranks, or load only the model and begin with a new optimizer"
        )
