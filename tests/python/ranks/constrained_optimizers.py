"""`steadyqn.torch.LBFGS` with constraints on ranks does what one process does."""

import pytest
import torch
from steadyqn import LinearConstraint, NonlinearConstraint
from training import Training

RAMP = torch.linspace(0, 1, 50, dtype=torch.float64)


def compare(world, way, constraints, **options):
    ours, alone = (
        Training(world, each, max_iter=3, trains_shift=False, constraints=constraints, **options)
        for each in (way, None)
    )
    assert ours.step(2) == pytest.approx(alone.step(2), rel=1e-4)
    assert torch.allclose(ours.values(), alone.values(), rtol=0, atol=1e-4)
    assert world.is_same(ours.values())
    return ours.values()[:50]


def case_a_few_rows_refer_to_the_whole_parameters(world):
    ramp = LinearConstraint(RAMP, 1, 1)
    for way in ("ddp", "ddp with a group"):
        compare(world, way, [ramp, NonlinearConstraint(lambda x: x @ x, ub=2)])
    assert RAMP @ compare(world, "fsdp", ramp) == pytest.approx(1, abs=1e-12)
    with pytest.raises(ValueError, match="DTensors"):
        Training(world, "fsdp", constraints=NonlinearConstraint(torch.sum)).step()


def case_many_rows_refer_to_the_whole_parameters(world):
    many = [NonlinearConstraint(torch.square, ub=0.05 + RAMP / 9), LinearConstraint(torch.eye(50), lb=-0.2)]
    for way in ("ddp", "ddp with a group"):
        training = Training(world, way, max_iter=30, trains_shift=False, constraints=many)
        training.step(3)
        values = training.values()[:50]
        assert world.is_same(values)
        violation = float(max((values**2 - 0.05 - RAMP / 9).max(), (-0.2 - values).max(), 0))
        assert training.optimizer.constr_violation == pytest.approx(violation, abs=1e-12)
        assert violation < 0.01
