import copy
import inspect
import io
import re
import subprocess
import sys

import pytest
import torch
from steadyqn.torch import LBFGS

from benchmarks.common import ROOT


def make_model(dtype=torch.float64):
    torch.manual_seed(0)
    return torch.nn.Sequential(torch.nn.Linear(2, 6), torch.nn.Tanh(), torch.nn.Linear(6, 1)).to(dtype)


def closure_for(model, optimizer, seed=1, calls=None):
    x = torch.randn(40, 2, generator=torch.Generator().manual_seed(seed)).to(model[0].weight.dtype)

    def closure():
        if calls is not None:
            calls.append(1)
        optimizer.zero_grad()
        loss = ((model(x)[:, 0] - x[:, 0].sin() * x[:, 1]).float() ** 2).mean()
        loss.backward()
        return loss

    return closure


def flat(model):
    return torch.nn.utils.parameters_to_vector(model.parameters())


def test_it_takes_pytorchs_arguments_and_returns_the_first_loss():
    theirs, ours = (inspect.signature(each).parameters for each in (torch.optim.LBFGS, LBFGS))
    assert [(p.name, p.default) for p in theirs.values()] == [(p.name, p.default) for p in ours.values()][:-1]
    model, calls = make_model(), []
    optimizer = LBFGS(model.parameters(), max_iter=50, max_eval=12)
    closure = closure_for(model, optimizer, calls=calls)
    first = closure()
    assert optimizer.step(closure) == first
    assert len(calls) == 1 + 12 == 1 + optimizer.state[model[0].weight]["func_evals"]
    assert closure() < first / 2


def test_many_short_steps_are_one_long_one():
    ends = []
    for steps, max_iter in ((1, 30), (30, 1), (6, 5)):
        model = make_model()
        optimizer = LBFGS(model.parameters(), max_iter=max_iter, max_eval=999)
        for _ in range(steps):
            optimizer.step(closure_for(model, optimizer))
        ends.append(flat(model))
    assert torch.equal(ends[0], ends[1])
    assert torch.equal(ends[0], ends[2])


def test_pairs_outlive_a_new_closure_and_new_parameters():
    stiffness, x = (
        torch.logspace(0, 3, 8, dtype=torch.float64),
        torch.zeros(8, dtype=torch.float64, requires_grad=True),
    )
    optimizer = LBFGS([x], max_iter=200, tolerance_grad=1e-4, tolerance_change=0)
    calls = []
    for centre in (1.0, -2.0, 3.0):

        def closure(centre=centre):
            calls[-1] += 1
            x.grad = stiffness * (x.detach() - centre)
            return (stiffness * (x - centre) ** 2).sum() / 2

        calls.append(0)
        optimizer.step(closure)
        assert torch.allclose(x, torch.tensor(centre).double(), atol=1e-4)
        x.data.add_(0.5)
    assert calls[2] < calls[0] / 2


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
def test_the_state_goes_through_torch_save_and_deepcopy(dtype):
    model = make_model(dtype)
    optimizer = LBFGS(model.parameters(), max_iter=5)
    optimizer.step(closure_for(model, optimizer))
    file = io.BytesIO()
    torch.save({"model": model.state_dict(), "optimizer": optimizer.state_dict()}, file)
    file.seek(0)
    saved, loaded = torch.load(file), make_model(dtype)
    resumed = LBFGS(loaded.parameters())
    resumed.load_state_dict(saved["optimizer"])
    loaded.load_state_dict(saved["model"])
    pairs = [(model, optimizer), (loaded, resumed), copy.deepcopy((model, optimizer))]
    for each, its_optimizer in pairs:
        for seed in (1, 2):
            its_optimizer.step(closure_for(each, its_optimizer, seed))
    assert all(torch.equal(flat(model), flat(each)) for each, _ in pairs)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_narrow_models_train_through_an_fp32_iterate(dtype):
    model = make_model(dtype)
    optimizer = LBFGS(model.parameters())
    losses = [optimizer.step(closure_for(model, optimizer)).item() for _ in range(8)]
    assert losses[-1] < losses[0] / 20
    assert optimizer.state_dict()["steadyqn"]["x"].dtype == torch.float32


def test_frozen_unused_sparse_and_complex_parameters():
    table = torch.nn.Embedding(5, 2, sparse=True)
    frozen, unused = torch.ones(2), torch.ones(3, requires_grad=True)
    z = torch.zeros(2, 3, dtype=torch.complex64).T.requires_grad_()
    optimizer = LBFGS([frozen, table.weight, unused, z], maximize=True)

    def closure():
        optimizer.zero_grad()
        gain = -((table(torch.tensor([1, 3])) - frozen) ** 2).sum() - ((z - 1 - 2j).abs() ** 2).sum()
        gain.backward()
        return gain

    untouched = table.weight[0].clone()
    optimizer.step(closure)
    assert torch.allclose(table.weight[[1, 3]], frozen, atol=1e-4)
    assert torch.allclose(z, torch.tensor(1 + 2j), atol=1e-4)
    assert torch.equal(table.weight[0], untouched)
    assert (frozen.tolist(), unused.tolist()) == ([1, 1], [1, 1, 1])


def test_a_closure_that_raises_leaves_the_last_accepted_point():
    model, calls = make_model(), []
    optimizer = LBFGS(model.parameters())
    closure = closure_for(model, optimizer, calls=calls)
    first = closure()
    with pytest.raises(ZeroDivisionError):
        optimizer.step(lambda: closure() + 0 / (9 - len(calls)))
    optimizer.state_dict()
    assert first > optimizer.step(closure) > closure()


def test_a_pickle_and_a_state_of_release_1_1_go_on():
    saved = torch.load(ROOT / "tests" / "data" / "torch-optimizer-1.1.pt", weights_only=False)
    assert saved["state"]["steadyqn"]["checkpoint"][8] == 2  # the format
    resumed = LBFGS([y := saved["x"].detach().clone().requires_grad_()], max_step=0.5)
    resumed.load_state_dict(saved["state"])
    for x, optimizer in ((saved["x"], saved["optimizer"]), (y, resumed)):

        def closure(x=x):
            x.grad = None
            (loss := (torch.logspace(0, 2, 6, dtype=x.dtype) * (x - 1) ** 2).sum()).backward()
            return loss

        optimizer.step(closure)
        # Where that release's own next step ended.
        assert x.tolist() == pytest.approx(
            [0.553361, 1.053377, 0.992718, 0.985570, 1.002477, 0.993488], abs=1e-5
        )


def test_a_grid_for_some_parameters_saves_evaluations():
    def calls(**options):
        field, gain = (torch.zeros(shape, dtype=torch.float64, requires_grad=True) for shape in ((2, 300), 1))
        optimizer = LBFGS([torch.ones(3), field, gain], max_iter=999, history_size=10, **options)

        def closure():
            optimizer.zero_grad()
            slopes = torch.nn.functional.pad(field, (1, 1)).diff()
            (loss := slopes.square().sum() - field.mean() + (gain - 1).square().sum()).backward()
            return loss

        optimizer.step(closure)
        assert field.max().item() == pytest.approx(301**2 / 9600, rel=1e-2)
        return optimizer.state[optimizer.param_groups[0]["params"][0]]["func_evals"]

    assert calls(grid=[None, {"axes": 1}, None]) < calls() / 3


@pytest.mark.parametrize("page", ["torch.md", "distributed.md"])
def test_the_manuals_code_runs(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert blocks
    subprocess.run([sys.executable, "-c", "\n".join(blocks)], check=True, timeout=600)


def test_what_it_cannot_honour_is_said():
    x = torch.ones(1, requires_grad=True)
    with pytest.warns(UserWarning, match="only 128 pairs"):
        LBFGS([x], history_size=200)
    with pytest.raises(ValueError, match="line_search_fn"):
        LBFGS([x], line_search_fn="armijo")
    with pytest.raises(ValueError, match="one group"):
        LBFGS([{"params": [x]}, {"params": [x.detach().clone()]}])
