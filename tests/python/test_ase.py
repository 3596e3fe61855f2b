import io
import statistics

import ase.io
import numpy as np
import pytest
from ase.calculators.emt import EMT
from ase.constraints import FixBondLength
from ase.filters import FrechetCellFilter
from ase.optimize.optimize import RestartError
from ase.optimize.precon import Exp
from steadyqn.ase import LBFGS

from benchmarks.frameworks.atoms import OPTIMIZERS, STRUCTURES, relax

QUICK = ["Cu13 icosahedron", "O on Pt(111)", "Au on Al(110)", "cell of strained Al"]


def structure(name):
    atoms = STRUCTURES[name]()
    atoms.calc = EMT()
    return atoms


def test_it_needs_fewer_force_calls_than_ases_own_and_bears_noise():
    def mean(optimizer, noise=0.0):
        runs = [relax(name, optimizer, noise) for name in QUICK]
        assert all(converged for _, converged in runs)
        return statistics.geometric_mean(calls for calls, _ in runs)

    assert mean(LBFGS, 1e-3) < 2 * mean(LBFGS) < 2 * mean(OPTIMIZERS["BFGSLineSearch"])


def test_log_trajectory_observers_maxstep_and_constraints(tmp_path):
    atoms, log, steps = structure("O on Pt(111)"), io.StringIO(), []
    optimizer = LBFGS(atoms, logfile=log, trajectory=tmp_path / "t.traj", maxstep=0.05)
    optimizer.attach(lambda: steps.append(optimizer.nsteps))
    assert not optimizer.run(fmax=0.01, steps=2)
    assert list(optimizer.irun(fmax=0.01))[-1]
    assert np.linalg.norm(atoms.get_forces(), axis=1).max() < 0.01
    path = np.array([frame.positions for frame in ase.io.read(tmp_path / "t.traj", ":")])
    assert steps == list(range(len(path))) == list(range(len(log.getvalue().splitlines()) - 1))
    assert 0.025 < np.linalg.norm(np.diff(path, axis=0), axis=2).max() <= 0.05
    np.testing.assert_array_equal(path[-1, :4], path[0, :4])


def test_a_fixed_bond_and_atoms_that_are_moved_between_runs():
    atoms = structure("Cu13 icosahedron")
    atoms.set_constraint(FixBondLength(1, 2))
    length = atoms.get_distance(1, 2)
    optimizer = LBFGS(atoms, logfile=None)
    assert optimizer.run(fmax=0.001, steps=60)
    energy = atoms.get_potential_energy()
    atoms.rattle(0.05)
    assert optimizer.run(fmax=0.001, steps=60)
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-5)
    assert atoms.get_distance(1, 2) == pytest.approx(length)


@pytest.mark.parametrize("wrap", [lambda atoms: atoms, FrechetCellFilter])
def test_a_restart_goes_on_as_if_unbroken(tmp_path, wrap):
    whole, part = structure("cell of strained Al"), structure("cell of strained Al")
    LBFGS(wrap(whole), logfile=None).run(fmax=1e-6, steps=6)
    for _ in range(2):
        LBFGS(wrap(part), logfile=None, restart=tmp_path / "state").run(fmax=1e-6, steps=3)
    np.testing.assert_allclose(part.positions, whole.positions, atol=1e-8)
    with pytest.raises(RestartError, match="n = "):
        LBFGS(structure("Cu13 icosahedron"), restart=tmp_path / "state")


@pytest.mark.parametrize(
    ("name", "precon"), [("vacancy in Cu", "Exp"), ("O on Pt(111)", Exp(A=3)), ("cell of strained Al", "Exp")]
)
def test_ases_preconditioners(name, precon):
    calls, converged = relax(name, LBFGS, precon=precon)
    assert converged
    assert calls < 20
