"""What ASE's constraints and filters allow a step to do.

They act by projecting the forces. With H₀ = γI every step is a sum of projected forces, and so stays in their
subspace. Any other H₀ leaves it, which is harmless only where the step is projected in the same way.
"""

import numpy as np
from ase import Atoms, constraints, filters
from ase.mep import NEB, DyNEB, MinModeAtoms

from steadyqn._types import Floats

# These add an energy, or project a step just as they project a force. A subclass may do otherwise.
_SAFE_UNDER_SCALING = (
    constraints.ExternalForce,
    constraints.FixAtoms,
    constraints.FixCartesian,
    constraints.FixedLine,
    constraints.FixedMode,
    constraints.FixedPlane,
    constraints.FixSymmetry,
    constraints.Hookean,
)
_CELL_FILTERS = (filters.UnitCellFilter, filters.FrechetCellFilter)


def _atoms_in(target: object) -> Atoms | None:
    """The atoms of a plain target or a cell filter: their positions are the first rows of x."""
    atoms = getattr(target, "atoms", None) if type(target) in _CELL_FILTERS else target
    return atoms if isinstance(atoms, Atoms) else None


def _masks_a_projection(cell: filters.UnitCellFilter) -> bool:
    return bool((cell.constant_volume or cell.hydrostatic_strain) and (cell.mask != 1).any())


def allows_any_scaling(target: object) -> bool:
    atoms = _atoms_in(target)
    if atoms is None or (isinstance(target, filters.UnitCellFilter) and _masks_a_projection(target)):
        return False
    return all(type(each) in _SAFE_UNDER_SCALING for each in atoms.constraints)


def places(target: object) -> Floats:
    """The atoms' positions, wrapped into the cell. It is empty for any filter but a cell's."""
    atoms = _atoms_in(target)
    positions: Floats = np.empty((0, 3)) if atoms is None else atoms.get_positions(wrap=atoms.cell.rank == 3)
    return positions


def _innermost(target: object) -> object:
    while isinstance(target, filters.Filter):
        target = target.atoms
    return target


def enforce(target: object) -> None:
    """Moves the atoms to the lengths and angles that their constraints name, before the solve starts."""
    if isinstance(atoms := _innermost(target), Atoms):
        positions = atoms.get_positions()
        for each in atoms.constraints:
            each.adjust_positions(atoms, positions)
        if not np.allclose(positions, atoms.positions, rtol=0, atol=1e-6):
            atoms.positions = positions


def has_gradient(target: object) -> bool:
    """Whether the forces are the energy's gradient along every step that the target can take."""
    if isinstance(target, filters.UnitCellFilter) and target.constant_volume and _masks_a_projection(target):
        return False  # it puts forces on the masked entries
    target = _innermost(target)
    mirrors = constraints.MirrorForce | constraints.MirrorTorque
    is_mirrored = isinstance(target, Atoms) and any(isinstance(each, mirrors) for each in target.constraints)
    return not is_mirrored and not isinstance(target, NEB | DyNEB | MinModeAtoms)


def _project_strain(cell: filters.UnitCellFilter, strain: Floats) -> None:
    """A cell filter projects its forces, but takes any positions."""
    if _masks_a_projection(cell):
        return
    swelling = np.trace(strain) / 3 * np.eye(3)
    if cell.hydrostatic_strain:
        strain[:] = swelling
    if cell.constant_volume:
        strain -= swelling


def _remove_drift(moves: Floats, gradient: Floats, maxstep: float) -> None:
    """Where the forces sum to 0, ASE's optimizers leave the atoms' mean position where it is."""
    if np.abs(gradient.mean(axis=0)).max() > 1e-4 * np.abs(gradient).max():
        return
    centred = moves - moves.mean(axis=0)
    if np.linalg.norm(centred, axis=1).max() <= maxstep:
        moves[:] = centred


def project(target: object, step: Floats, gradient: Floats, maxstep: float) -> None:
    """Removes the drift and the forbidden strains from a step. ASE removes them only from the forces."""
    if isinstance(target, filters.UnitCellFilter):
        _project_strain(target, step[-9:].reshape(3, 3))
    atoms = _atoms_in(target)
    if atoms is not None and not atoms.constraints:
        rows = len(atoms)
        _remove_drift(step.reshape(-1, 3)[:rows], gradient.reshape(-1, 3)[:rows], maxstep)
