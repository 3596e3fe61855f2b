import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import steadyqn
import torch

WEIGHTS = torch.linspace(1, 8, 12).reshape(3, 4)


def autograd_objective(x):
    x.requires_grad_()
    f = (WEIGHTS.to(x) * (x - 1.5) ** 2 + (x - 1.5) ** 4).sum(dtype=torch.float64)
    return f, torch.autograd.grad(f, x)[0]


@pytest.mark.parametrize("device", ["cpu"] + ["cuda"] * torch.cuda.is_available())
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
def test_torch_autograd_in_each_dtype(device, dtype):
    seen = []
    x0 = torch.nn.Parameter(torch.zeros(4, 3, dtype=torch.float64, device=device)).T
    result = steadyqn.minimize(
        lambda x: seen.append(x) or autograd_objective(x), x0, eval_dtype=dtype, gtol=1e-3
    )
    assert result.success
    assert {(x.dtype, x.shape, x.device) for x in seen} == {(dtype, x0.shape, x0.device)}
    assert (result.x.dtype, result.jac.dtype) == (torch.float64, dtype)
    assert (result.x - 1.5).abs().max() < 1e-2
    assert not x0.any()
    assert not seen[0].any()


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_jax_arrays_come_back_as_jax_arrays(dtype):
    objective = jax.jit(jax.value_and_grad(lambda x: (jnp.cosh(x - 2) - 1).astype(jnp.float32).sum()))
    result = steadyqn.minimize(
        objective, jnp.zeros((2, 5), dtype=int), eval_dtype=getattr(jnp, dtype), gtol=1e-3
    )
    assert result.success
    assert isinstance(result.x, jax.Array)
    assert (result.x.dtype, result.jac.dtype.name) == (jnp.float32, dtype)
    assert jnp.abs(result.x - 2).max() < 1e-2


@pytest.mark.parametrize("library", [np, torch])
def test_the_memory_of_a_large_x_is_used_again_only_when_nobody_holds_it(library):
    solver, kept, addresses = (
        steadyqn.Solver(library.ones((2, 2**18), dtype=library.float64), memory=1),
        [],
        [],
    )
    for call in range(6):
        x = solver.ask()
        addresses.append(np.asarray(x).ctypes.data)
        if call < 2:
            kept.append((x[1, 5:], float(x[1, 5])))
        solver.tell(((x - 0.3) ** 4).sum(), 4 * (x - 0.3) ** 3)
        x[0] = np.nan
        del x
    assert all((part == value).all() for part, value in kept)
    assert len(set(addresses[:3])) == 3
    assert set(addresses[3:]) == {addresses[2]}


def test_device_arrays_on_the_emulator(cuda_build):
    if not (cuda_build / "tests" / "emulated_python").exists():
        pytest.skip("configure with -Dnanobind_DIR=$(python -m nanobind --cmake_dir)")
    script = Path(__file__).with_name("emulated_device_arrays.py")
    subprocess.run([sys.executable, script, cuda_build / "tests"], check=True)
