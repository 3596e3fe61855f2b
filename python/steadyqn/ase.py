"""An optimizer for the Atomic Simulation Environment."""

import base64
import math
from typing import Any

import numpy as np
from ase.filters import UnitCellFilter
from ase.optimize.optimize import Optimizer, RestartError

from steadyqn._results import Progress
from steadyqn._solver import Solver, from_bytes, to_bytes

_STIFFNESS = 5.0  # eV/Å²: the first trial assumes it, as for a soft bond


def _make_preconditioner(precon: Any, atoms: Any) -> Any:
    from ase.optimize.precon import make_precon

    if precon == "auto":  # as in ASE's PreconLBFGS
        precon = "Exp" if len(atoms) >= 100 else None
    if precon in ("Exp", "C1") and not isinstance(atoms, UnitCellFilter):
        return make_precon(precon, mu=1.0)  # the solver finds the scale, which would cost ASE force calls
    return None if precon is None else make_precon(precon)


class LBFGS(Optimizer):  # type: ignore[misc]
    """Relaxes atoms or a cell filter. A step is one accepted iteration, and usually one force call.

    The forces must be the energy's gradient, up to noise. Those of a nudged elastic band are not.

    Args:
        maxstep: No atom moves further in one step, in Å.
        memory: The number of curvature pairs, at most 128.
        precon: One of `ase.optimize.precon`, or its name.
        damping: It has no effect, and nor has `use_line_search`: our own noise-tolerant search always runs.
        alpha: The curvature that the first trial assumes, in eV/Å².
        solver_options: Further options of `steadyqn.minimize`, such as absolute_noise or scaling.
    """

    def __init__(
        self,
        atoms: Any,
        restart: Any = None,
        logfile: Any = "-",
        trajectory: Any = None,
        maxstep: float | None = None,
        memory: int = 100,
        damping: float = 1.0,
        alpha: float = _STIFFNESS,
        use_line_search: bool = True,
        *,
        precon: Any = None,
        solver_options: dict[str, Any] | None = None,
        **kwargs: Any,
    ) -> None:
        self.maxstep = self.defaults["maxstep"] if maxstep is None else maxstep
        self.alpha = alpha
        for name, value in (("maxstep", self.maxstep), ("alpha", alpha)):
            if not value > 0:
                raise ValueError(f"{name} is {value}, but must be above 0")
        self.memory = memory
        self.precon: Any = None if precon is None else _make_preconditioner(precon, atoms)
        self._solver_options = solver_options or {}
        self._accepted: list[Progress] = []
        super().__init__(atoms, restart=restart, logfile=logfile, trajectory=trajectory, **kwargs)

    def initialize(self) -> None:
        self._solver: Solver | None = None
        self._first_step = self.maxstep
        # The last accepted point. Constraints adjust positions, so the solver's x only sums the steps.
        self._x = self._positions = self._gradient = np.empty(0)

    def _options(self) -> dict[str, Any]:
        return {
            "memory": self.memory,
            "max_step": self.maxstep / math.sqrt(3),  # it limits each coordinate
            "first_step": self._first_step,
            "preconditioner": None if self.precon is None else self._precondition,
            "gtol": 0,
            "maxiter": math.inf,
            "hess_inv": False,
            **self._solver_options,
            "callback": self._accepted.append,
        }

    def _precondition(self, q: Any) -> Any:
        self.precon.make_precon(self.atoms)
        return self.precon.solve(q)

    def _start(self, warm: bool) -> Solver:
        self._x = self._positions = self.optimizable.get_x()
        self._gradient = self.optimizable.get_gradient()
        if warm and self._solver is not None:
            self._solver.restart(self._x, warm=True)
        else:
            self._first_step = (
                min(self.maxstep, float(np.abs(self._gradient).max()) / self.alpha) or self.maxstep
            )
            self._solver = Solver(self._x, **self._options())
        self._solver.ask()
        self._solver.tell(self.optimizable.get_value(), self._gradient)
        return self._solver

    def _is_where_it_was_left(self) -> bool:
        """A file of positions keeps about eight decimals, and a calculator need not repeat its last bits."""
        return (
            self._positions.size == self.optimizable.ndofs()
            and np.allclose(self.optimizable.get_x(), self._positions, rtol=0, atol=1e-7)
            and np.allclose(self.optimizable.get_gradient(), self._gradient, rtol=0, atol=1e-5)
        )

    def _iterate(self, solver: Solver) -> bool:
        """Returns False, with the atoms where they were, if the solve has ended."""
        while (trial := solver.ask()) is not None:
            try:
                self.optimizable.set_x(self._positions + (trial - self._x))
                gradient = self.optimizable.get_gradient()
                solver.tell(self.optimizable.get_value(), gradient)
            except BaseException:
                self.optimizable.set_x(self._positions)
                self._positions = np.empty(0)  # the next step starts anew
                raise
            if self._accepted:
                self._x, self._positions, self._gradient = (
                    self._accepted.pop().x,
                    self.optimizable.get_x(),
                    gradient,
                )
                return True
            self.optimizable.set_x(self._positions)
        return False

    def step(self) -> None:
        solver = self._solver
        if solver is None or not self._is_where_it_was_left():
            solver = self._start(warm=self._x.size == self.optimizable.ndofs())
        if not self._iterate(solver) and not self._iterate(solver := self._start(warm=False)):
            result = solver.finish()
            if not result.success:
                raise RuntimeError(f"the relaxation cannot go on ({result.reason}): {result.message}")
        if self.restart is not None:
            self.dump(
                {
                    "checkpoint": base64.b64encode(to_bytes(solver)).decode(),
                    "point": [self._x, self._positions, self._gradient],
                    "first_step": self._first_step,
                    "orig_cell": np.array(self.atoms.orig_cell)
                    if isinstance(self.atoms, UnitCellFilter)
                    else None,
                }
            )

    def read(self) -> None:
        from ase.io.jsonio import read_json

        self.initialize()
        try:
            saved = read_json(self.restart, always_array=False)
            self._x, self._positions, self._gradient = saved["point"]
            self._first_step = saved["first_step"]
            start = np.zeros(self.optimizable.ndofs())
            self._solver = from_bytes(base64.b64decode(saved["checkpoint"]), start, **self._options())
        except (OSError, ValueError, TypeError, KeyError) as error:
            raise RestartError(f"cannot restart from {self.restart}: {error}") from error
        if saved["orig_cell"] is not None:
            self.atoms.orig_cell = saved["orig_cell"]
