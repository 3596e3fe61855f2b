"""Solves whose variables are spread over the ranks of MPI or of torch.distributed."""
