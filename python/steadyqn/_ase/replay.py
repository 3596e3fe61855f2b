"""Curvature pairs from an earlier relaxation."""

import itertools
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from ase import Atoms
from ase.filters import Filter

from steadyqn._types import Floats

Pair: TypeAlias = tuple[Floats, Floats]  # s and y


def pairs_along(frames: Iterable[Atoms], target: object) -> list[Pair]:
    """In the target's coordinates and under its constraints, from the forces that the frames hold."""
    atoms = target.atoms if isinstance(target, Filter) else target
    if not isinstance(atoms, Atoms) or not isinstance(target, Atoms | Filter):
        raise TypeError(f"replay_trajectory needs atoms or a filter of them, not {type(target).__name__}")
    points = []
    cell, positions, calculator = atoms.cell.copy(), atoms.get_positions(), atoms.calc
    try:
        for number, frame in enumerate(frames):
            if not np.array_equal(frame.numbers, atoms.numbers):
                raise ValueError(f"frame {number} is {frame.symbols}, but the atoms are {atoms.symbols}")
            if frame.calc is None:
                raise ValueError(f"frame {number} holds no forces")
            frame.get_forces()
            atoms.cell[:], atoms.positions[:], atoms.calc = frame.cell, frame.positions, frame.calc
            points.append((target.get_positions().ravel(), -target.get_forces().ravel()))
    finally:
        atoms.cell[:], atoms.positions[:], atoms.calc = cell, positions, calculator
    return [(x1 - x0, g1 - g0) for (x0, g0), (x1, g1) in itertools.pairwise(points)]
