"""The parts of `steadyqn.ase.LBFGS`."""
