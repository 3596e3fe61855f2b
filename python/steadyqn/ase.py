"""An optimizer for the Atomic Simulation Environment."""

import base64
import math
import os
from collections.abc import Iterable
from typing import IO, Any, NamedTuple, Protocol

import numpy as np
from ase import Atoms
from ase.filters import UnitCellFilter
from ase.io import read
from ase.io.jsonio import read_json
from ase.io.trajectory import TrajectoryWriter
from ase.optimize.optimize import Optimizer, RestartError
from ase.optimize.precon import Precon, make_precon
from ase.utils.abc import Optimizable

from steadyqn._ase import cell, constraints, replay
from steadyqn._results.fields import Progress
from steadyqn._solver.solver import MAX_MEMORY, Solver
from steadyqn._types import Floats, Path, SolverOptions

__all__ = ["LBFGS"]
_STIFFNESS = 5.0  # eV/Å²: the first trial assumes it, as for a soft bond
_FEWEST_POINTS = 100  # atoms from which their positions save force calls: see benchmarks/frameworks/sizes.py
_INITIAL_MATRIX_OPTIONS = ("scaling", "preconditioner", "grid", "points", "cells")
_OPTIONS_IN_THE_UNITS_OF_X = ("preconditioner", "bounds", "lower", "upper", "l1")


class Target(Protocol):
    """Atoms, a filter, an elastic band, or anything else that ASE's optimizers take."""

    def __ase_optimizable__(self) -> Optimizable: ...


class _Point(NamedTuple):
    """`x` is the sum of the solver's steps. `positions` differ from it, since constraints adjust them."""

    x: Floats
    positions: Floats
    gradient: Floats
    value: float = 0.0  # as the solver was told


_NO_POINT = _Point(np.empty(0), np.empty(0), np.empty(0))


def _make_preconditioner(precon: Precon | str | None, atoms: Any) -> Any:
    if precon == "auto":  # as in ASE's PreconLBFGS
        precon = "Exp" if len(atoms) >= 100 else None
    if precon in ("Exp", "C1") and not isinstance(atoms, UnitCellFilter):
        return make_precon(precon, mu=1.0)  # the solver finds the scale, which would cost ASE force calls
    return None if precon is None else make_precon(precon)


class LBFGS(Optimizer):  # type: ignore[misc]
    """Relaxes atoms, a filter or a band. A step is one accepted iteration, and usually one force call.

    Args:
        maxstep: No atom moves further in one step, in Å.
        memory: The number of curvature pairs. It keeps at least 1 and at most 128.
        damping: It has no effect, and nor has `use_line_search`: our own noise-tolerant search always runs.
        alpha: The curvature that the first trial assumes, in eV/Å².
        precon: One of `ase.optimize.precon`, or its name.
        solver_options: Further options of `steadyqn.minimize`, such as absolute_noise or scaling.
        kwargs: Those of ASE's `Optimizer`, such as append_trajectory, loginterval and comm.
    """

    def __init__(
        self,
        atoms: Target,
        restart: Path | None = None,
        logfile: IO[str] | Path | None = "-",
        trajectory: TrajectoryWriter | Path | None = None,
        maxstep: float | None = None,
        memory: float = 100,
        damping: float = 1.0,
        alpha: float = _STIFFNESS,
        use_line_search: bool = True,
        *,
        precon: Precon | str | None = None,
        solver_options: SolverOptions | None = None,
        **kwargs: Any,
    ) -> None:
        self.maxstep: float = self.defaults["maxstep"] if maxstep is None else maxstep
        for name, value in (("maxstep", self.maxstep), ("alpha", alpha)):
            if not value > 0:
                raise ValueError(f"{name} is {value}, but must be above 0")
        if not memory >= 0:
            raise ValueError(f"memory is {memory}, but must be at least 0")
        self.memory, self.damping, self.alpha, self.use_line_search = memory, damping, alpha, use_line_search
        self.precon = _make_preconditioner(precon, atoms)
        self.force_calls = self.function_calls = 0  # at trial points
        self._solver_options = dict(solver_options or {})
        if self._solver_options.get("constraints"):
            raise ValueError(
                "solver_options has constraints, which fmax knows nothing of; use atoms.set_constraint"
            )
        self._accepted: list[Progress[Floats]] = []
        super().__init__(atoms, restart=restart, logfile=logfile, trajectory=trajectory, **kwargs)

    def initialize(self) -> None:
        self._solver: Solver[Floats] | None = None
        self._chosen: dict[str, Any] = {}  # the options that were chosen for it
        self._replayed: list[replay.Pair] = []  # for the next start
        self._strain_unit = 1.0
        self._point = _NO_POINT  # the last accepted one

    def _limits(self) -> dict[str, Any]:
        # max_step limits each coordinate.
        return {"memory": int(np.clip(self.memory, 1, MAX_MEMORY)), "max_step": self.maxstep / math.sqrt(3)}

    def _initial_matrix(self) -> dict[str, Any]:
        """γI keeps every constraint and symmetry, and a learnt diagonal gains nothing on atoms."""
        given = [self._solver_options.get(name) for name in _INITIAL_MATRIX_OPTIONS]
        if self.precon is not None or any(each is not None and each is not False for each in given):
            return {}
        places = constraints.places(self.atoms)
        wanted = len(places) >= _FEWEST_POINTS and self._solver_options.get("points") is not False
        if wanted and constraints.allows_any_scaling(self.atoms):
            return {"points": {"coordinates": places, "components": 3}}
        return {"scaling": "scalar"}

    def _still_fits(self) -> bool:
        """The limits or the constraints may have been changed since the solver was made."""
        is_scaled = "points" in self._chosen or self._chosen.get("scaling") == "diagonal"
        return (
            self._point.x.size == self.optimizable.ndofs()
            and all(self._chosen[name] == limit for name, limit in self._limits().items())
            and (not is_scaled or constraints.allows_any_scaling(self.atoms))
        )

    def _options(self) -> dict[str, Any]:
        return {
            "preconditioner": None if self.precon is None else self._precondition,
            "gtol": 0,
            "maxiter": math.inf,
            "hess_inv": False,
            **self._chosen,
            **{name: value for name, value in self._solver_options.items() if value is not None},
            "callback": self._accepted.append,
        }

    def _precondition(self, q: Floats) -> Floats:
        self.precon.make_precon(self.atoms)
        return np.asarray(self.precon.solve(q))

    def _choose_strain_unit(self) -> float:
        given = [self.precon, *map(self._solver_options.get, _OPTIONS_IN_THE_UNITS_OF_X)]
        return cell.strain_unit(self.atoms) if all(each is None for each in given) else 1.0

    def _new_solver(self, x: Floats, gradient: Floats) -> Solver[Floats]:
        unit = self._strain_unit = self._choose_strain_unit()
        length = min(self.maxstep, float(np.abs(cell.scale_strains(gradient, unit)).max()) / self.alpha)
        first_step = length if 0 < length < math.inf else self.defaults["maxstep"]
        self._chosen = {**self._limits(), **self._initial_matrix(), "first_step": first_step}
        solver = Solver(x, **self._options())
        if self._replayed:
            pairs = [
                (cell.scale_strains(s, 1 / unit), cell.scale_strains(y, unit)) for s, y in self._replayed
            ]
            solver.restart(x, pairs=pairs)
            self._replayed = []
        return solver

    def _tell(self, solver: Solver[Floats], point: _Point) -> None:
        solver.tell(point.value, cell.scale_strains(point.gradient, self._strain_unit))

    def _start(self, warm: Solver[Floats] | None) -> Solver[Floats]:
        constraints.enforce(self.atoms)
        x, gradient = self.optimizable.get_x(), self.optimizable.get_gradient()
        if (solver := warm) is not None:
            solver.restart(x, warm=True)
        else:
            solver = self._new_solver(x, gradient)
        self._solver, self._point = solver, _Point(x, x, gradient, self.optimizable.get_value())
        solver.ask()
        self._tell(solver, self._point)
        return solver

    def _is_where_it_was_left(self) -> bool:
        """A file of positions keeps about eight decimals, and a calculator need not repeat its last bits."""
        return (
            self._point.positions.size == self.optimizable.ndofs()
            and np.allclose(self.optimizable.get_x(), self._point.positions, rtol=0, atol=1e-7)
            and np.allclose(self.optimizable.get_gradient(), self._point.gradient, rtol=0, atol=1e-5)
        )

    def _evaluate(self, x: Floats) -> _Point:
        at, step = self._point, cell.scale_strains(x - self._point.x, self._strain_unit)
        constraints.project(self.atoms, step, at.gradient, self.maxstep)
        self.optimizable.set_x(at.positions + step)
        gradient = self.optimizable.get_gradient()
        self.force_calls += 1
        self.function_calls += 1
        if constraints.has_gradient(self.atoms):
            value = self.optimizable.get_value()
        else:  # the work against the forces stands in for the energy
            value = at.value + (at.gradient + gradient) @ step / 2
        return _Point(x, self.optimizable.get_x(), gradient, value)

    def _iterate(self, solver: Solver[Floats]) -> bool:
        """Returns False, with the atoms where they were, if the solve has ended."""
        while (x := solver.ask()) is not None:
            try:
                trial = self._evaluate(x)
                self._tell(solver, trial)
            except BaseException:
                self.optimizable.set_x(self._point.positions)
                self._point = self._point._replace(positions=np.empty(0))  # the next step starts anew
                raise
            if self._accepted:
                self._point = trial._replace(x=self._accepted.pop().x)
                return True
            self.optimizable.set_x(self._point.positions)
        return False

    def step(self, forces: Floats | None = None) -> None:
        """One accepted iteration. `forces` is not needed: the calculator holds them."""
        solver = self._solver
        if solver is None or not self._still_fits():
            solver = self._start(warm=None)
        elif not self._is_where_it_was_left():
            solver = self._start(warm=solver)
        if not self._iterate(solver):
            solver = self._start(warm=None)
            if not self._iterate(solver) and not (result := solver.finish()).success:
                raise RuntimeError(f"the relaxation cannot go on ({result.reason}): {result.message}")
        if self.restart is not None:
            self._write(solver)

    def replay_trajectory(self, traj: Path | Iterable[Atoms]) -> None:
        """Takes the curvature from the forces in any optimizer's trajectory. It calls no calculator."""
        frames = read(traj, ":") if isinstance(traj, str | os.PathLike) else traj
        self._begin_with(replay.pairs_along(frames, self.atoms))

    def _begin_with(self, pairs: Iterable[replay.Pair]) -> None:
        self._replayed, self._solver = list(pairs), None

    def _write(self, solver: Solver[Floats]) -> None:
        self.dump(
            {
                "checkpoint": base64.b64encode(solver.to_bytes()).decode(),
                "point": list(self._point),
                "chosen": self._chosen,
                "strain_unit": self._strain_unit,
                "orig_cell": np.array(self.atoms.orig_cell)
                if isinstance(self.atoms, UnitCellFilter)
                else None,
            }
        )

    def read(self) -> None:
        self.initialize()
        try:
            saved = read_json(self.restart, always_array=False)
            if isinstance(saved, list):  # of ASE's own LBFGS, which begins with its count, S and Y
                _, steps, changes, _, x, *_ = saved
                if np.size(x) != self.optimizable.ndofs():
                    raise ValueError(f"it has n = {np.size(x)}, but this run has {self.optimizable.ndofs()}")
                self._begin_with(zip(steps, changes, strict=True))
            else:
                self._resume(saved)
        except (OSError, ValueError, TypeError, KeyError) as error:
            raise RestartError(f"Could not decode the restart file {self.restart}: {error}") from error

    def _resume(self, saved: dict[str, Any]) -> None:
        self._point, self._strain_unit = _Point(*saved["point"]), saved.get("strain_unit", 1.0)
        if "chosen" in saved:
            self._chosen = saved["chosen"]
        else:  # version 1.1 left the scaling to the solver
            self._chosen = {**self._limits(), "first_step": saved["first_step"]}
            if self._initial_matrix() and self._solver_options.get("method") in (None, "adaptive"):
                self._chosen |= {"scaling": "diagonal", "check_projection": False}
        options = self._options()
        if (
            saved.get("replayed") and options["preconditioner"] is None
        ):  # version 1.2 made an operator of them
            options["preconditioner"] = np.copy
        start = np.zeros(self.optimizable.ndofs())
        self._solver = Solver(start, resume=base64.b64decode(saved["checkpoint"]), **options)
        if saved["orig_cell"] is not None:
            self.atoms.orig_cell = saved["orig_cell"]
