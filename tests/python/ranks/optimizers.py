"""`steadyqn.torch.LBFGS` on ranks does what one process does."""

import copy
import io
from unittest import mock

import pytest
import steadyqn
import torch
from steadyqn._ranks import team
from steadyqn._torch.parameters import Parameters
from steadyqn.torch import LBFGS
from torch.distributed.tensor import DTensor, Replicate, Shard, distribute_tensor
from training import SHARED, WAYS, Training, mesh, whole
from world import chain, crash, interrupt, wells


def compare(world, way, tolerance=1e-5, iterations=2, **options):
    ours = Training(world, way, max_iter=iterations, **options)
    alone = Training(world, None, max_iter=iterations, trains_shift=ours.shift.requires_grad, **options)
    losses = ours.step(2)
    assert losses == pytest.approx(alone.step(2), rel=tolerance)
    assert ours.calls == alone.calls
    assert torch.allclose(ours.values(), alone.values(), rtol=0, atol=tolerance)
    assert world.is_same(ours.values().double())
    assert world.is_same(losses)
    return ours


def case_every_way_takes_the_steps_of_one_process(world):
    for way in WAYS:
        compare(world, way, iterations=3)
    compare(world, "ddp with a group", 1e-3, dtype=torch.float32)
    narrow, alone = (
        Training(world, way, torch.bfloat16, max_iter=3, trains_shift=False) for way in (SHARED[0], None)
    )
    assert narrow.step(2) == pytest.approx(alone.step(2), rel=0.05)
    assert world.is_same(narrow.values().float())


def case_options_refer_to_the_whole_parameters(world):
    ramp = torch.linspace(0, 1, 50, dtype=torch.float64)
    for way in SHARED[:2]:
        assert (compare(world, way, lower=-ramp / 3, l1=ramp / 99).values()[:50] >= -ramp / 3).all()
        compare(world, way, preconditioner=1 + ramp)
    compare(world, SHARED[0], preconditioner=torch.eye(50, dtype=torch.float64) + ramp.outer(ramp))


def case_a_ranks_memory_falls_with_the_number_of_ranks(world):
    def state_bytes(way):
        training = Training(world, way, width=3000, max_iter=5, history_size=5, trains_shift=False)
        training.step()
        state = training.optimizer.state_dict()["steadyqn"]
        held = sum(state[name].untyped_storage().nbytes() for name in ("x", "gradient", "checkpoint"))
        return held + training.optimizer._run._solver.finish().workspace_bytes

    alone = state_bytes(None)
    for way in SHARED[:3:2]:
        assert state_bytes(way) < 1.1 * alone / world.size


def case_fields_as_dtensors(world):
    def relax(placements=None, **options):
        start = torch.zeros(11, 6, dtype=torch.float64)
        field = start if placements is None else distribute_tensor(start, mesh(world.size), placements)
        optimizer, calls = LBFGS([field.requires_grad_()], max_iter=5, max_eval=99, **options), []

        def closure():
            f, g = chain(whole(field).numpy())
            g = torch.from_numpy(g)
            field.grad = (
                g if placements is None else distribute_tensor(g, field.device_mesh, src_data_rank=None)
            )
            calls.append(f)
            return f

        optimizer.step(closure)
        return whole(field), len(calls)

    points, cells = {"points": torch.linspace(0, 1, 11) ** 2}, {"cells": [(i, i + 1) for i in range(10)]}
    for geometry in ({"grid": True}, points, cells, points | cells):
        expected, calls = relax(**geometry)
        for way in ({"placements": [Shard(0)]}, {"placements": [Replicate()]}, {"process_group": world.comm}):
            field, our_calls = relax(**way, **geometry)
            assert torch.allclose(field, expected, atol=1e-4)
            assert our_calls == calls
    assert torch.allclose(relax([Shard(1)])[0], relax()[0], atol=1e-4)
    if world.size > 1:
        with pytest.raises(ValueError, match="sharded along its first spatial axis"):
            relax([Shard(1)], grid=True)


def case_the_state_resumes_bit_for_bit(world):
    for way in WAYS[:3]:
        first, second = (Training(world, way, max_iter=3) for _ in range(2))
        first.step()
        second.closure()  # DDP sums in another order in its first pass
        torch.save(first.optimizer.state_dict(), file := io.BytesIO())
        file.seek(0)
        second.optimizer.load_state_dict(torch.load(file))
        second.model.load_state_dict(first.model.state_dict())
        second.shift.data.copy_(first.shift)
        assert first.step() == second.step()
        assert torch.equal(first.values(), second.values())
    x = torch.zeros(4, requires_grad=True)
    y, optimizer = copy.deepcopy((x, LBFGS([x], process_group=world.comm)))
    optimizer.step(
        lambda: optimizer.zero_grad() or (loss := (y - world.rank).square().sum()).backward() or loss
    )
    assert torch.allclose(y, torch.tensor((world.size - 1) / 2), atol=1e-6)


def case_the_state_of_other_ranks_is_refused(world):
    if world.size == 1:
        return
    shared, alone = Training(world, SHARED[0], max_iter=2), Training(world, None, max_iter=2)
    shared.step(), alone.step()
    state = shared.optimizer.state_dict()
    with pytest.raises(ValueError, match=f"rank count of {world.size}, but this optimizer has 1"):
        alone.optimizer.load_state_dict(state)
    with pytest.raises(ValueError, match=f"rank count of 1, but this optimizer has {world.size}"):
        shared.optimizer.load_state_dict(alone.optimizer.state_dict())
    shared.optimizer.load_state_dict(world.gather(state)[0])
    with pytest.raises((ValueError, steadyqn.RankError), match="saved by rank 0"):
        shared.step()


def case_a_closure_that_fails_leaves_all_at_the_last_accepted_point(world):
    for ways, when, fault, kind, text in (
        (WAYS[:3], "after", crash, LookupError, "no such cell"),
        (SHARED[:1], "before", interrupt, KeyboardInterrupt, ".*"),
    ):
        for way in ways:
            training = Training(world, way, max_iter=5)
            start = sum(world.gather(training.closure().item())) / world.size
            setattr(training, when, world.fails_at(4, lambda: None, fault))
            with world.last_raises(kind, text):
                training.step()
            assert world.is_same(training.values())
            training.optimizer.param_groups[0]["max_iter"] = 1
            assert start > training.step()[0] > training.step()[0]


def case_a_closure_may_fail_before_ddp_is_noticed(world):
    training = Training(world, "ddp", max_iter=1)
    training.before = world.fails_at(1, lambda: None, crash)
    with world.last_raises(LookupError, "no such cell"):
        training.step()
    assert training.step() > training.step()


def case_ranks_that_differ_are_refused(world):
    for way in WAYS[:3] * (world.size > 1):
        with pytest.raises(ValueError, match="max_iter differs"):
            Training(world, way, max_iter=3 + world.rank).step()
        training = Training(world, way, trains_shift=True)
        training.shift.data += world.rank
        with pytest.raises(ValueError, match="parameters differ between the ranks"):
            training.step()


def case_an_optimizer_of_one_rank_waits_for_nobody(world):
    alone, wrapped = Training(world, None, max_iter=2), Training(world, "ddp", max_iter=2)
    wrapped.model, wrapper = wrapped.model.module, wrapped.model
    (failing := Training(world, None)).before = crash
    if world.is_last and world.size > 1:
        assert alone.step() > alone.step()
        assert wrapped.step() > wrapped.step()
        with mock.patch.object(team, "LEAST_PATIENCE", 0.05), pytest.raises(LookupError):
            failing.step()
    del wrapper
    assert not torch.nn.modules.module._global_forward_pre_hooks
    world.gather(None)


def case_ddp_is_noticed_however_it_is_called(world):
    expected = Training(world, None, max_iter=2).step()
    for wrap in (lambda model: model.forward, lambda model: torch.compile(model, backend="eager")):
        training = Training(world, "ddp", max_iter=2)
        training.model = wrap(training.model)
        assert training.step() == pytest.approx(expected)


def case_bounds_stay_with_offloaded_parameters(world):
    """Under FSDP2's CPU offload the mesh is a GPU's, and `from_local` moves a tensor there."""

    class OnTheMeshsDevice(torch.Tensor):
        def to(self, *arguments):
            return self.as_subclass(torch.Tensor).to(*arguments)

    def to_local(part):
        return part._local_tensor.as_subclass(OnTheMeshsDevice)

    parameters = Parameters(
        [distribute_tensor(torch.zeros(7), mesh(world.size), [Shard(0)]).requires_grad_()]
    )
    with mock.patch.object(DTensor, "to_local", to_local):
        local = parameters.local(torch.arange(7.0))
    assert type(local) is torch.Tensor
    assert world.whole(local).tolist() == list(range(7))


def case_minimize_takes_tensors(world):
    x0 = torch.zeros(0 if world.rank == 1 else 5)
    result = steadyqn.minimize(lambda x: wells(x.numpy()), x0, comm=world.comm, gtol=1e-3)
    assert torch.allclose(result.x, x0 + 1, atol=1e-3)


def case_ranks_that_wait_in_backward_are_released(world):
    """It closes the process group, so it comes last."""
    training = Training(world, SHARED[0], max_iter=1)
    training.step()
    expected = training.values()
    training.before = world.fails_at(2, lambda: None, crash)
    team.LEAST_PATIENCE = 0.5
    with world.last_raises(LookupError, "no such cell"):
        training.step()
    assert torch.equal(training.values(), expected)
