import io
import json
import statistics

import ase.io
import ase.optimize
import numpy as np
import pytest
from ase import build, constraints, filters
from ase.calculators.emt import EMT
from ase.constraints import FixBondLength
from ase.filters import FrechetCellFilter
from ase.mep import NEB
from ase.optimize.optimize import RestartError
from ase.optimize.precon import Exp
from steadyqn.ase import LBFGS

from benchmarks.common import ROOT
from benchmarks.frameworks import sizes
from benchmarks.frameworks.atoms import OPTIMIZERS, STRUCTURES, count_force_calls, relax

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


def alloy(constraint=None):
    """Under tension, with unequal masses and no symmetry."""
    atoms = build.bulk("Cu", cubic=True, a=3.8)
    atoms.symbols[0] = "Au"
    atoms = atoms.repeat((2, 1, 1))
    atoms.calc = sizes.Bonds(atoms)
    atoms.set_cell(atoms.cell @ [[1.03, 0.03, 0], [0, 0.95, 0.02], [0, 0, 1]], scale_atoms=True)
    atoms.rattle(0.05, seed=1)
    atoms.set_constraint(constraint)
    return atoms


def shape(atoms):
    return atoms.cell[:] / atoms.get_volume() ** (1 / 3)


MODE = np.sin(np.arange(24))
KEPT = {
    "mean position": (alloy, lambda a: a.positions.mean(axis=0)),
    "FixCom": (lambda: alloy(constraints.FixCom()), lambda a: a.get_center_of_mass()),
    "FixedPlane": (
        lambda: alloy(constraints.FixedPlane([0, 1], (1, 1, 0))),
        lambda a: a.positions[:2] @ (1, 1, 0),
    ),
    "FixedLine": (
        lambda: alloy(constraints.FixedLine([0, 1], (1, 1, 0))),
        lambda a: np.cross(a.positions[:2], (1, 1, 0)),
    ),
    "FixedMode": (lambda: alloy(constraints.FixedMode(MODE)), lambda a: a.positions.ravel() @ MODE),
    "FixScaled": (
        lambda: alloy(constraints.FixScaled([0], (1, 0, 0))),
        lambda a: a.get_scaled_positions(wrap=False)[0, 0],
    ),
    "volume": (lambda: FrechetCellFilter(alloy(), constant_volume=True), lambda a: a.get_volume()),
    "shape": (lambda: FrechetCellFilter(alloy(), hydrostatic_strain=True), shape),
    "shape, UnitCellFilter": (lambda: filters.UnitCellFilter(alloy(), hydrostatic_strain=True), shape),
    "mask": (lambda: FrechetCellFilter(alloy(), mask=[1, 1, 0, 0, 0, 1]), lambda a: a.cell[:, 2].copy()),
    "FixCom in a filter": (
        lambda: FrechetCellFilter(alloy(constraints.FixCom())),
        lambda a: a.get_center_of_mass(scaled=True),
    ),
}


@pytest.mark.parametrize("kept", KEPT)
@pytest.mark.parametrize("fewest_points", [1, 100])
def test_a_constraint_is_kept(kept, fewest_points, monkeypatch):
    monkeypatch.setattr("steadyqn.ase._FEWEST_POINTS", fewest_points)
    make, measure = KEPT[kept]
    target = make()
    atoms = getattr(target, "atoms", target)
    before = measure(atoms)
    assert LBFGS(target, logfile=None).run(fmax=3e-3, steps=40)
    np.testing.assert_allclose(measure(atoms), before, atol=1e-9)


def test_a_start_that_lacks_the_constrained_length_jumps_to_it():
    atoms = alloy(constraints.FixBondLengths([(0, 1)], bondlengths=[2.2]))
    assert LBFGS(atoms, logfile=None).run(fmax=1e-3, steps=40)
    assert atoms.get_distance(0, 1, mic=True) == pytest.approx(2.2)


def test_limits_and_constraints_may_change_between_runs(monkeypatch):
    monkeypatch.setattr("steadyqn.ase._FEWEST_POINTS", 1)
    atoms = alloy()
    optimizer = LBFGS(atoms, logfile=None)
    optimizer.run(fmax=1e-4, steps=1)
    optimizer.maxstep, before = 1e-3, atoms.get_positions()
    optimizer.run(fmax=1e-4, steps=1)
    assert 0 < np.linalg.norm(atoms.positions - before, axis=1).max() <= 1e-3
    optimizer.maxstep = 0.2
    optimizer.run(fmax=1e-4, steps=1)
    atoms.set_constraint(constraints.FixSubsetCom([0, 1]))
    assert optimizer.run(fmax=1e-4, steps=60)


def test_an_elastic_band_finds_the_barrier():
    def barrier(optimizer):
        slab = build.fcc100("Al", (2, 2, 1), vacuum=4)
        build.add_adsorbate(slab, "Au", 1.6, "hollow")
        slab.set_constraint(constraints.FixAtoms(range(4)))
        images = [slab.copy() for _ in range(4)]
        for number, image in enumerate(images):
            image.positions[-1, 0] += number / 6 * slab.cell[0, 0]
            image.calc = EMT()
        band = NEB(images, climb=True, method="improvedtangent")
        assert optimizer(band, logfile=None).run(fmax=2e-3, steps=60)
        return band.get_potential_energy()

    assert barrier(LBFGS) == pytest.approx(barrier(ase.optimize.BFGS), abs=1e-4)


@pytest.mark.parametrize(
    "arguments",
    [
        {"memory": 200},
        {"memory": 0},
        {"memory": np.inf},
        {"memory": np.int64(5), "maxstep": 1, "alpha": 70},
        {"maxstep": np.float32(0.04), "damping": 0.25, "use_line_search": False},
        {"maxstep": np.inf, "alpha": 1e6},
        {"append_trajectory": True, "loginterval": 2, "master": True},
    ],
    ids=str,
)
def test_ases_arguments(arguments, tmp_path):
    optimizer = LBFGS(alloy(), tmp_path / "state", tmp_path / "log", tmp_path / "t.traj", **arguments)
    assert optimizer.run(fmax=1e-2, steps=60)
    assert optimizer.force_calls >= optimizer.nsteps > 0


def test_the_solvers_constraints_are_refused():
    with pytest.raises(ValueError, match="set_constraint"):
        LBFGS(alloy(), solver_options={"constraints": {"type": "eq", "fun": sum}})


def test_a_tolerance_that_cannot_be_met_runs_to_the_step_limit():
    optimizer = LBFGS(atoms := alloy(), logfile=None)
    assert not optimizer.run(fmax=0, steps=120)
    assert np.abs(atoms.get_forces()).max() < 1e-10


@pytest.mark.parametrize(
    ("wrap", "earlier"), [(lambda atoms: atoms, ase.optimize.BFGS), (filters.UnitCellFilter, LBFGS)]
)
def test_a_replayed_trajectory_saves_force_calls(tmp_path, wrap, earlier):
    earlier(wrap(alloy()), logfile=None, trajectory=tmp_path / "t.traj").run(fmax=1e-4)
    fresh, _ = count_force_calls(wrap(alloy()), LBFGS, fmax=1e-3)

    atoms = alloy()
    optimizer = LBFGS(wrap(atoms), logfile=None, restart=tmp_path / "state")
    optimizer.replay_trajectory(tmp_path / "t.traj")
    assert (atoms, atoms.calc.results) == (alloy(), {})
    optimizer.run(fmax=1e-3, steps=1)
    resumed = LBFGS(wrap(atoms), logfile=None, restart=tmp_path / "state")
    assert resumed.run(fmax=1e-3)
    assert 1 + optimizer.force_calls + resumed.force_calls < fresh


def test_a_trajectory_that_does_not_fit_is_refused_and_the_atoms_stay():
    atoms = alloy()
    calculator, optimizer = atoms.calc, LBFGS(atoms)
    with pytest.raises(ValueError, match="frame 1 holds no forces"):
        optimizer.replay_trajectory([alloy(), atoms.copy()])
    with pytest.raises(ValueError, match="frame 0 is Cu, but"):
        optimizer.replay_trajectory([build.bulk("Cu")])
    assert (atoms, atoms.calc) == (alloy(), calculator)


def test_a_restart_from_ases_own_file_or_with_other_limits(tmp_path):
    atoms, path = alloy(), tmp_path / "state"
    ase.optimize.LBFGS(atoms, logfile=None, restart=path).run(fmax=1e-4, steps=4)
    LBFGS(atoms, logfile=None, restart=path).run(fmax=1e-4, steps=2)
    assert LBFGS(atoms, logfile=None, restart=path, memory=7, maxstep=0.1).run(fmax=1e-4, steps=30)


def test_a_restart_file_of_release_1_1_goes_on(tmp_path):
    """It is from three steps on the Cu13 icosahedron."""
    (path := tmp_path / "state").write_bytes((ROOT / "tests/data/ase-v2.json").read_bytes())
    atoms = structure("Cu13 icosahedron")
    atoms.positions = np.reshape(json.loads(path.read_text())["point"][1]["__ndarray__"][2], (-1, 3))
    optimizer = LBFGS(atoms, logfile=None, restart=path, memory=3)
    solver = optimizer._solver
    assert optimizer.run(fmax=0.01, steps=20)
    assert solver.finish().nit == 3 + optimizer.nsteps


def test_a_restart_file_of_release_1_2_with_a_filter_and_a_replay_goes_on(tmp_path):
    """It is from two steps on `alloy`, with the strains in the filter's own unit."""
    (path := tmp_path / "state").write_bytes((ROOT / "tests/data/ase-v3.json").read_bytes())
    target = FrechetCellFilter(alloy())
    target.set_positions(np.reshape(json.loads(path.read_text())["point"][1]["__ndarray__"][2], (-1, 3)))
    optimizer = LBFGS(target, logfile=None, restart=path, memory=3)
    solver = optimizer._solver
    assert optimizer.run(fmax=0.01, steps=30)
    assert solver.finish().nit == 2 + optimizer.nsteps


@pytest.mark.parametrize(
    ("kind", "factor"), [(FrechetCellFilter, "exp_cell_factor"), (filters.UnitCellFilter, "cell_factor")]
)
def test_a_cell_costs_few_more_force_calls_whatever_the_filters_factor(kind, factor):
    fixed_cell, _ = sizes.relax("periodic alloy", 500, LBFGS)
    for value in (None, 50):
        target = kind(sizes.STRUCTURES["periodic alloy"](500), **{factor: value})
        calls, converged = count_force_calls(target, LBFGS, fmax=sizes.FMAX)
        assert converged
        assert calls < 1.4 * fixed_cell


def test_a_large_structure_gains_from_its_positions():
    own, converged = sizes.relax("bent wire", 500, LBFGS)
    assert converged
    assert own < 0.65 * sizes.relax("bent wire", 500, sizes.OPTIMIZERS["without points"])[0]


def test_a_large_structure_keeps_its_limits_and_restarts_as_if_unbroken(tmp_path):
    whole, part = (sizes.STRUCTURES["slab on a fixed layer"](250) for _ in range(2))
    path, optimizer = [], LBFGS(whole, logfile=None, maxstep=0.03)
    optimizer.attach(lambda: path.append(whole.get_positions()))
    optimizer.run(fmax=1e-6, steps=9)
    for _ in range(3):
        LBFGS(part, logfile=None, maxstep=0.03, restart=tmp_path / "state").run(fmax=1e-6, steps=3)
    np.testing.assert_allclose(part.positions, whole.positions, atol=1e-9)
    moves = np.linalg.norm(np.diff(path, axis=0), axis=2)
    assert moves.max() <= 0.03
    assert not moves[:, whole.constraints[0].index].any()


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec((ROOT / "docs/ase.md").read_text().partition("```python")[2].partition("```")[0], {})
