"""The parts of `steadyqn.torch.LBFGS`."""
