"""Closures as people write them: each works, or gets a warning that names the cause and the cure."""

import copy
import subprocess
import sys

import pytest
import torch
from steadyqn.torch import LBFGS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
GOAL = torch.linspace(-1, 2, 8)
WEIGHTS = torch.linspace(1, 30, 8)


def bowl(x):
    return (WEIGHTS.to(x) * (x - GOAL.to(x)) ** 2).sum()


def train(x, loss=bowl, steps=4, before=None, after=None, answer=lambda value: value, **options):
    optimizer = LBFGS([x], **options)

    def closure():
        with torch.no_grad():
            before and before(x)
        optimizer.zero_grad()
        (value := loss(x)).backward()
        with torch.no_grad():
            after and after(x)
        return answer(value)

    return [optimizer.step(closure) for _ in range(steps)]


def zeros(dtype=torch.float32):
    return torch.zeros(8, dtype=dtype, requires_grad=True)


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize(
    "rebind",
    [
        lambda x: setattr(x, "data", x.data.clamp(-9, 9)),
        lambda x: x.set_(x.clone()),
        lambda x: torch.nn.utils.vector_to_parameters(x.repeat_interleave(2)[::2], [x]),
    ],
)
def test_a_parameter_may_get_new_storage(when, rebind):
    train(x := zeros(), **{when: rebind})
    assert torch.allclose(x, GOAL, atol=1e-4)


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.clamp_(0, 1),
        lambda x: x.data.clamp_(min=0),
        lambda x: setattr(x, "data", x.data.relu()),
        lambda x: x.div_(x.norm().clamp(min=1)),
    ],
)
def test_a_closure_that_moves_the_parameters_is_told_of_bounds(when, change):
    with pytest.warns(RuntimeWarning) as caught:
        train(zeros(), steps=1, **{when: change})
    assert "lower= and upper=" in str(caught[0].message)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.bfloat16])
def test_with_bounds_the_clamp_does_nothing(dtype):
    train(x := zeros(dtype), before=lambda x: x.clamp_(0.1, 0.7), lower=0.1, upper=0.7)
    assert torch.allclose(x.float(), GOAL.clamp(0.1, 0.7), atol=1e-2)


def test_a_loss_in_a_buffer_that_is_used_again_works():
    total = torch.zeros(())
    losses = train(x := zeros(), steps=1, answer=lambda value: total.copy_(value.detach()), max_iter=50)
    assert losses == [bowl(zeros())]
    assert torch.allclose(x, GOAL, atol=1e-3)


def test_a_loss_that_is_stale_is_named():
    optimizer = LBFGS([x := zeros()])
    (loss := bowl(x)).backward()
    with pytest.warns(RuntimeWarning, match="compute the loss anew"):
        assert optimizer.step(lambda: loss) is loss
    assert not x.any()
    before = [loss.item()]
    for stale in (lambda value: 0.0, lambda value: before.append(value.item()) or before[-2]):
        with pytest.warns(RuntimeWarning) as caught:
            train(x := zeros(), steps=1, answer=stale)
        assert bowl(x) <= loss
        assert "stored loss" in str(caught[0].message)


def test_a_closure_without_a_loss_or_a_gradient_is_named():
    with pytest.raises(TypeError, match="must return the loss"):
        train(zeros(), answer=lambda value: None)
    with pytest.warns(RuntimeWarning, match="must call backward"):
        LBFGS([x := zeros()]).step(lambda: bowl(x))
    with pytest.warns(RuntimeWarning, match="gradient is not that of f"):
        train(zeros(), steps=1, after=lambda x: x.grad.neg_())


@pytest.mark.parametrize(
    ("loss", "cause"),
    [
        (lambda x: x.abs().sqrt().sum(), "gradient at the start is not finite"),
        (lambda x: bowl(x) + torch.nan, "f at the start is not finite"),
        (lambda x: (x * x).sum() + torch.inf, "f at the start is not finite"),
    ],
)
def test_a_start_that_is_not_finite_is_named_and_can_be_mended(loss, cause):
    losses, optimizer = [loss, bowl], LBFGS([x := zeros()], max_iter=50)

    def closure():
        optimizer.zero_grad()
        (value := losses[0](x)).backward()
        return value

    with pytest.warns(RuntimeWarning, match=cause):
        optimizer.step(closure)
    assert not x.any()
    losses.pop(0)
    optimizer.step(closure)
    assert torch.allclose(x, GOAL, atol=1e-3)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16])
@pytest.mark.parametrize("bounds", [{"lower": 0.7}, {"bounds": [(0.7, None)] * 8}])
def test_a_start_outside_the_bounds_is_clipped_before_the_closure_sees_it(dtype, bounds):
    seen = []
    train(
        x := zeros(dtype), lambda x: x.square().sum(), before=lambda x: seen.append(x.min().item()), **bounds
    )
    assert min(seen) > 0.699
    assert 0.7 <= x.min().item() == x.max().item() < 0.701


def test_crossed_bounds_leave_the_parameters_alone():
    x = zeros()
    with pytest.raises(ValueError, match="lower"):
        train(x, lower=2.0, upper=1.0)
    assert not x.any()


@pytest.mark.filterwarnings("ignore:Using backward")
@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_no_graph_gets_into_the_state(dtype):
    optimizer = LBFGS([x := zeros(dtype)], max_iter=3)

    def closure():
        optimizer.zero_grad()
        (loss := (x - GOAL).abs().square().cosh().sum()).backward(create_graph=True)
        return loss

    assert optimizer.step(closure) > optimizer.step(closure)
    state = copy.deepcopy(optimizer.state_dict())["steadyqn"]
    assert not any(state[name].requires_grad for name in ("x", "gradient"))


@pytest.mark.parametrize("max_iter", [1, 2, 3, 4, 20])
@pytest.mark.parametrize("is_nudged", [False, True])
def test_a_projected_gradient_keeps_its_constraint_across_steps(max_iter, is_nudged):
    """A loss that is never quite the same makes each step start warm."""
    calls = []

    def answer(value):
        calls.append(1)
        return value + 1e-13 * len(calls) * is_nudged

    x = torch.full((8,), 0.25, dtype=torch.float64, requires_grad=True)
    train(
        x, steps=60 // max_iter, after=lambda x: x.grad.sub_(x.grad.mean()), answer=answer, max_iter=max_iter
    )
    assert x.mean().item() == pytest.approx(0.25, abs=1e-9)
    assert (WEIGHTS * (x - GOAL)).std() < 1e-3


def test_history_that_is_not_used_takes_no_memory():
    script = """if True:
        import resource, torch, steadyqn.torch
        x, w = torch.ones(10**6, requires_grad=True), torch.linspace(1, 9, 10**6)
        def closure():
            x.grad = None
            (loss := (w * x * x).sum()).backward()
            return loss
        optimizer, peak = steadyqn.torch.LBFGS([x], max_iter=3), lambda: resource.getrusage(0).ru_maxrss
        closure()
        before = peak()
        optimizer.step(closure)
        print((peak() - before) * 1024 / len(x))"""
    assert float(subprocess.check_output([sys.executable, "-c", script])) < 200  # 800 for all 100 pairs


def set_anew(x, gradient):
    x.grad = gradient


def set_in_place(x, gradient):
    x.grad.data.copy_(gradient)


@pytest.mark.parametrize("set_gradient", [set_anew, set_in_place])
@pytest.mark.parametrize("options", [{}, {"lower": torch.cat([torch.zeros(8), torch.full((8,), 0.5)])}])
def test_a_gradient_that_is_set_by_hand_moves_its_tensor_and_one_that_is_left_over_does_not(
    set_gradient, options
):
    by_autograd, by_hand, frozen = zeros(), torch.zeros(8), torch.ones(2)
    by_hand.grad, frozen.grad = -2 * WEIGHTS * GOAL, torch.ones(2)
    optimizer = LBFGS([by_autograd, frozen, by_hand], **options)

    def closure():
        by_autograd.grad = None
        (loss := bowl(by_autograd)).backward()
        set_gradient(by_hand, 2 * WEIGHTS * (by_hand - GOAL))
        return loss + bowl(by_hand)

    for _ in range(4):
        optimizer.step(closure)
    expected = GOAL.repeat(2).clamp(min=options.get("lower", -9))
    assert torch.allclose(torch.cat([by_autograd, by_hand]), expected, atol=2e-3)
    assert frozen.tolist() == frozen.grad.tolist() == [1, 1]


def test_an_empty_group_returns_the_loss_and_has_a_state():
    optimizer = LBFGS([{"params": []}])
    assert optimizer.step(lambda: torch.tensor(2.0)) == 2
    optimizer.load_state_dict(copy.deepcopy(optimizer).state_dict())


def fit(seed, fault, max_iter, noise=0.0, **options):
    """The true losses at the start and after each step."""
    torch.manual_seed(seed)
    matrix = torch.randn(60, 8).double() * torch.logspace(0, 1, 8)
    data, x = matrix @ torch.randn(8).double(), zeros(torch.float64)
    optimizer = LBFGS([x], max_iter=max_iter, **options)

    def closure():
        before, x.grad = x.grad, None
        (loss := (matrix @ x - data).square().mean()).backward()
        fault(x, before)
        return loss * (1 + noise * torch.randn(()))

    losses = []
    for _ in range(60 // max_iter):
        losses.append((matrix @ x - data).square().mean().item())
        optimizer.step(closure)
    return torch.tensor([*losses, (matrix @ x - data).square().mean().item()])


FAULTS = {
    "clipped norm": lambda x, before: torch.nn.utils.clip_grad_norm_([x], 1.0),
    "clipped values": lambda x, before: x.grad.clamp_(-0.1, 0.1),
    "scaled loss": lambda x, before: x.grad.mul_(1024),
    "no zero_grad": lambda x, before: before is None or x.grad.add_(before),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("max_iter", [1, 20])
def test_a_wrong_gradient_is_named_once_and_no_step_ends_far_uphill(fault, max_iter):
    for seed in range(3):
        with pytest.warns(RuntimeWarning, match="zero_grad.*clip") as caught:
            losses = fit(seed, FAULTS[fault], max_iter)
        assert len(caught) == 1
        assert (losses[1:] <= 1.11 * losses[:-1]).all()
        assert fault == "no zero_grad" or losses[-1] < 0.1 * losses[0]


@pytest.mark.filterwarnings("ignore:the closure's gradient")
def test_a_noisy_loss_does_not_hide_a_step_that_runs_away():
    for seed in range(6):
        losses = fit(seed, FAULTS["clipped values"], 10, noise=0.03)
        assert (losses[1:] <= 3 * losses[:-1]).all()


@pytest.mark.parametrize("noise", [1e-6, 1e-2, 0.2])
def test_noise_in_the_loss_is_no_wrong_gradient(noise):
    for seed in range(4):
        losses = fit(seed, lambda x, before: None, 10, noise)
        assert losses[-1] < 1e-6 * losses[0]


def test_the_loss_may_rise_where_the_l1_term_falls():
    x = GOAL.double().requires_grad_()
    train(x, l1=1000.0)
    assert not x.any()
