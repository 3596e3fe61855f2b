"""The unit in which the solver measures the strains of a cell filter.

A strain ε costs about V·C·ε²/2, and V·C is near 20 eV for each of the N atoms. So 2√N·ε is as stiff as an
atom's position, 5 eV/Å². ASE's default coordinate is N·ε, which is N/4 times softer.
"""

import math

import numpy as np
from ase.filters import UnitCellFilter

from steadyqn._types import Floats

_STRAINS = 9  # the last entries of a cell filter's x


def strain_unit(target: object) -> float:
    """How far the filter's coordinate of a strain moves when the solver's moves by 1."""
    if not isinstance(target, UnitCellFilter):
        return 1.0
    factor: float = getattr(target, "exp_cell_factor", target.cell_factor)
    return factor / (2 * math.sqrt(len(target.atoms)))


def scale_strains(vector: Floats, factor: float) -> Floats:
    return np.concatenate([vector[:-_STRAINS], factor * vector[-_STRAINS:]])
