"""Commands that start ranks on this machine, whatever its number of cores."""

import sys


def mpirun(ranks: int) -> list[str]:
    """For Open MPI, over shared memory."""
    settings = {
        "pml": "ob1",
        "btl": "self,vader",
        "btl_vader_single_copy_mechanism": "none",  # a container may forbid it
        "mpi_yield_when_idle": "1",
    }
    options = [word for setting in settings.items() for word in ("--mca", *setting)]
    return [
        "mpirun",
        "--allow-run-as-root",
        "--oversubscribe",
        "--bind-to",
        "none",
        *options,
        "-n",
        str(ranks),
    ]


def torchrun(ranks: int | str) -> list[str]:
    """With "gpu", one rank for each GPU."""
    rendezvous = ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    return [sys.executable, "-m", "torch.distributed.run", *rendezvous, f"--nproc-per-node={ranks}"]
