"""Force calls to relax structures with ASE's own calculators, beside ASE's own optimizers."""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
import steadyqn.ase
from ase import Atoms, build, cluster, optimize
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.constraints import FixAtoms
from ase.filters import FrechetCellFilter

from benchmarks.common import table

FMAX = 0.01
OPTIMIZERS = {
    "steadyqn": steadyqn.ase.LBFGS,
    "LBFGS": optimize.LBFGS,
    "BFGSLineSearch": optimize.BFGSLineSearch,
    "FIRE": optimize.FIRE,
}


def _shaken(atoms: Any, amount: float = 0.08) -> Any:
    atoms.rattle(amount, seed=1)
    return atoms


def _surface(slab: Any, adsorbate: Any, height: float, site: str) -> Any:
    build.add_adsorbate(slab, adsorbate, height, site)
    slab.set_constraint(FixAtoms(mask=slab.get_tags() == 3))
    return _shaken(slab, 0.02)


def _vacancy() -> Any:
    return _shaken(build.bulk("Cu", cubic=True).repeat(2)[1:], 0.03)


def _interstitial() -> Any:
    return _shaken(build.bulk("Ni", cubic=True).repeat(2) + Atoms("Ni", [(1.76, 0, 0)]), 0.03)


def _alloy() -> Any:
    atoms = build.bulk("Cu", a=3.8, cubic=True).repeat(2)
    atoms.symbols[np.random.default_rng(0).permutation(32)[:12]] = "Au"
    return _shaken(atoms, 0.03)


def _strained_cell() -> Any:
    atoms = _shaken(build.bulk("Al", cubic=True).repeat((2, 1, 1)), 0.05)
    atoms.set_cell(atoms.cell @ [[1.05, 0.04, 0], [0, 0.97, 0], [0, 0.03, 1.02]], scale_atoms=True)
    return atoms


STRUCTURES: dict[str, Callable[[], Any]] = {
    "Cu13 icosahedron": lambda: _shaken(cluster.Icosahedron("Cu", 2)),
    "Au55 icosahedron": lambda: _shaken(cluster.Icosahedron("Au", 3)),
    "Pt38 octahedron": lambda: _shaken(cluster.Octahedron("Pt", 4, 1)),
    "Ar38, Lennard-Jones": lambda: _shaken(cluster.Octahedron("Ar", 4, 1, 3.9)),
    "O on Pt(111)": lambda: _surface(build.fcc111("Pt", (2, 2, 3), vacuum=6), "O", 1.6, "fcc"),
    "CO on Cu(100)": lambda: _surface(
        build.fcc100("Cu", (2, 2, 3), vacuum=6), build.molecule("CO"), 2.9, "ontop"
    ),
    "Au on Al(110)": lambda: _surface(build.fcc110("Al", (2, 3, 3), vacuum=6), "Au", 1.6, "hollow"),
    "vacancy in Cu": _vacancy,
    "interstitial in Ni": _interstitial,
    "CuAu alloy": _alloy,
    "cell of strained Al": _strained_cell,
}


def count_force_calls(
    target: Any, optimizer: Any, noise: float = 0.0, fmax: float = FMAX, **options: Any
) -> tuple[int, bool]:
    """And whether it converged. `noise` is the deviation of each energy, in eV."""
    calculator = target.calc
    calculate, random, points = calculator.calculate, np.random.default_rng(2), set()

    def counted(*arguments: Any) -> None:
        calculate(*arguments)
        points.add(calculator.atoms.positions.tobytes())
        results = calculator.results
        results["energy"] = results["free_energy"] = results["energy"] + noise * random.normal()

    calculator.calculate = counted
    converged = optimizer(target, logfile=None, **options).run(fmax=fmax, steps=1000)
    return len(points), bool(converged)


def relax(structure: str, optimizer: Any, noise: float = 0.0, **options: Any) -> tuple[int, bool]:
    atoms = STRUCTURES[structure]()
    atoms.calc = LennardJones(sigma=2.5, epsilon=0.3, rc=12) if "Lennard" in structure else EMT()
    target = FrechetCellFilter(atoms) if "cell" in structure else atoms
    return count_force_calls(target, optimizer, noise, **options)


def cell_of(run: tuple[int, bool]) -> str:
    return f"{run[0]}{'' if run[1] else ', not converged'}"


def compare() -> str:
    columns = {
        name: [relax(each, optimizer) for each in STRUCTURES] for name, optimizer in OPTIMIZERS.items()
    }
    columns["steadyqn, noise of 1e-3 eV"] = [relax(each, steadyqn.ase.LBFGS, 1e-3) for each in STRUCTURES]
    rows = [
        [structure, *map(cell_of, runs)]
        for structure, *runs in zip(STRUCTURES, *columns.values(), strict=True)
    ]
    means = (statistics.geometric_mean(calls for calls, _ in runs) for runs in columns.values())
    return table(
        [f"force calls to {FMAX} eV/Å", *columns], [*rows, ["geometric mean", *(f"{m:.1f}" for m in means)]]
    )
