"""The number of atoms from which their positions save force calls, beside ASE's PreconLBFGS."""

import functools
import statistics
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import steadyqn.ase
from ase import build
from ase.calculators.calculator import Calculator
from ase.constraints import FixAtoms
from ase.filters import FrechetCellFilter
from ase.optimize import LBFGS
from ase.optimize.precon import PreconLBFGS
from ase.stress import full_3x3_to_voigt_6_stress
from scipy.spatial import KDTree

from benchmarks.common import table
from benchmarks.frameworks.atoms import cell_of, count_force_calls

FMAX = 1e-3
SIZES = (32, 100, 250, 1000, 4000)
MOST_FOR_ASE = 1000  # the time of its optimizers then far exceeds that of all the other runs


class Bonds(Calculator):  # type: ignore[misc]
    """Morse bonds between the nearest neighbours of the given structure. Gold's are longer than copper's."""

    implemented_properties = ["energy", "free_energy", "forces", "stress"]

    def __init__(self, atoms: Any) -> None:
        super().__init__()
        cells = np.array(np.meshgrid(*([-1, 0, 1] if wraps else [0] for wraps in atoms.pbc))).reshape(3, -1).T
        images = (atoms.positions + (cells @ atoms.cell)[:, None]).reshape(-1, 3)
        near = KDTree(atoms.positions).sparse_distance_matrix(KDTree(images), 3.1, output_type="ndarray")
        near = near[near["v"] > 0]  # each bond twice
        self._first, self._second = near["i"], near["j"] % len(atoms)
        self._cells = cells[near["j"] // len(atoms)]
        radii = np.where(atoms.symbols == "Au", 1.44, 1.28)
        self._lengths = radii[self._first] + radii[self._second]

    def calculate(self, atoms: Any = None, *arguments: Any) -> None:
        super().calculate(atoms, *arguments)
        bonds = atoms.positions[self._second] + self._cells @ atoms.cell[:] - atoms.positions[self._first]
        lengths = np.linalg.norm(bonds, axis=1)
        decay = np.exp(-1.4 * (lengths - self._lengths))
        pulls = (2 * 0.55 * 1.4 * decay * (1 - decay) / lengths)[:, None] * bonds
        energy = 0.55 * np.sum((1 - decay) ** 2) / 2
        forces = np.array([np.bincount(self._first, pull, len(atoms)) for pull in pulls.T]).T
        stress = full_3x3_to_voigt_6_stress(pulls.T @ bonds / 2 / atoms.get_volume())
        self.results = {"energy": energy, "free_energy": energy, "forces": forces, "stress": stress}


def _crystal(count: int, proportions: tuple[int, int, int], pbc: Any) -> Any:
    """Copper with a twentieth of gold."""
    side = (count / 4 / np.prod(proportions)) ** (1 / 3)
    atoms = build.bulk("Cu", cubic=True, a=3.63).repeat([max(round(side * each), 2) for each in proportions])
    atoms.symbols[np.random.default_rng(0).permutation(len(atoms))[: len(atoms) // 20]] = "Au"
    atoms.pbc = pbc
    atoms.calc = Bonds(atoms)
    atoms.rattle(0.03, seed=1)
    return atoms


def _slab(count: int) -> Any:
    atoms = _crystal(count, (1, 1, 1), (True, True, False))
    atoms.set_constraint(FixAtoms(mask=atoms.positions[:, 2] < 1))
    return atoms


def _bent_wire(count: int) -> Any:
    atoms = _crystal(count, (4, 1, 1), False)
    along = atoms.positions[:, 0] - atoms.positions[:, 0].mean()
    atoms.positions[:, 2] += 0.1 * along**2 / atoms.cell[0, 0]
    return atoms


STRUCTURES: dict[str, Callable[[int], Any]] = {
    "periodic alloy": lambda count: _crystal(count, (1, 1, 1), True),
    "particle": lambda count: _crystal(count, (1, 1, 1), False),
    "slab on a fixed layer": _slab,
    "bent wire": _bent_wire,
}


def _with_points(atoms: Any, **options: Any) -> Any:
    return steadyqn.ase.LBFGS(atoms, solver_options={"points": atoms.get_positions()}, **options)


OPTIMIZERS = {
    "without points": functools.partial(steadyqn.ase.LBFGS, solver_options={"scaling": "scalar"}),
    "with points": _with_points,
    "PreconLBFGS": functools.partial(PreconLBFGS, precon="Exp"),
}


def relax(structure: str, count: int, optimizer: Any) -> tuple[int, bool]:
    return count_force_calls(STRUCTURES[structure](count), optimizer, fmax=FMAX)


def compare_cells() -> str:
    """A periodic alloy under strain, whose cell relaxes too."""

    def calls(count: int, optimizer: Any) -> str:
        atoms = STRUCTURES["periodic alloy"](count)
        atoms.set_cell(atoms.cell @ [[1.02, 0.01, 0], [0, 0.99, 0], [0, 0, 1.01]], scale_atoms=True)
        return cell_of(count_force_calls(FrechetCellFilter(atoms), optimizer, fmax=FMAX))

    optimizers = {"steadyqn": steadyqn.ase.LBFGS, "ASE's LBFGS": LBFGS}
    counts = [count for count in SIZES if count <= MOST_FOR_ASE]
    warnings.filterwarnings("ignore", "logm result may be inaccurate")  # the filter's, at every step
    rows = [[name, *(calls(count, each) for count in counts)] for name, each in optimizers.items()]
    return table(["with FrechetCellFilter, atoms", *map(str, counts)], rows)


def compare() -> str:
    rows = []
    for count in SIZES:
        for name, optimizer in OPTIMIZERS.items():
            if name == "PreconLBFGS" and count > MOST_FOR_ASE:
                continue
            runs = [relax(structure, count, optimizer) for structure in STRUCTURES]
            mean = statistics.geometric_mean(calls for calls, _ in runs)
            rows.append([count, name, *map(cell_of, runs), f"{mean:.1f}"])
    header = ["about so many atoms", f"force calls to {FMAX} eV/Å", *STRUCTURES, "geometric mean"]
    return f"{table(header, rows)}\n{compare_cells()}"
