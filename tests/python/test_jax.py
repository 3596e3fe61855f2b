"""`jac="autograd"` with JAX, and calls under its transformations."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import steadyqn

ZEROS, ONES = jnp.zeros(3), jnp.ones(3)


def bowl(x, a=1.0):
    return jnp.sum((x - a) ** 2)


def solve(fun, x0=ZEROS, **options):
    return steadyqn.minimize(fun, x0, **{"jac": "autograd", "gtol": 1e-4, **options})


TRACED = {
    "x0": lambda a: solve(bowl, a),
    "a leaf of x0": lambda a: solve(lambda p: bowl(p["w"]), {"w": a, "b": 0.0}),
    "a closure": lambda a: solve(lambda x: bowl(x, a)),
    "args": lambda a: solve(bowl, args=(a,)),
    "the gradient": lambda a: solve(lambda x: (1.0, x - a), np.zeros(3), jac=True),
    "differences": lambda a: solve(lambda x: bowl(x, a), np.zeros(3), jac=None),
    "lower": lambda a: solve(bowl, np.zeros(3), lower=a, jac=None),
    "bounds": lambda a: solve(bowl, np.zeros(3), bounds=[(a[0], None)] * 3, jac=None),
    "gtol": lambda a: solve(lambda x: (x @ x, 2 * x), np.ones(3), jac=True, gtol=a[0]),
}


@pytest.mark.parametrize("call", TRACED.values(), ids=TRACED)
def test_a_call_under_a_transformation_names_the_cause(call):
    for transform, argument in ((jax.jit, ONES), (jax.grad, ONES), (jax.vmap, ONES[None])):
        with pytest.raises(TypeError, match="^steadyqn cannot run under JAX's jit, vmap, grad"):
            transform(lambda a: call(a).fun)(argument)


@pytest.fixture
def compiles():
    """The programs that XLA compiles from here on."""
    events = []

    def listen(event, seconds, **_):
        events.extend([event] * ("backend_compile" in event))

    solve(bowl)  # for the copies of x
    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


def scanned(x, a):
    return jax.lax.scan(lambda mean, value: (mean / 2 + value, (value - a[0]) ** 2), 0.0, x)[1].sum()


@pytest.mark.parametrize("fun", [scanned, jax.jit(bowl), lambda x, a: bowl(jax.nn.relu(x + 1), a + 1)])
def test_a_program_is_compiled_once_for_all_evaluations_and_solves(fun, compiles):
    data = [jnp.full(3, value) for value in (1.0, 2.0, 3.0)]
    solve(fun, args=(data[0],))
    assert len(compiles) <= 5
    compiles.clear()
    results = [solve(lambda x, a=a: fun(x, a)) for a in data]
    assert compiles == []
    assert [float(result.x[0]) for result in results] == pytest.approx([1, 2, 3], abs=1e-3)


def test_what_a_function_reads_from_its_closure_is_never_stale():
    state = {}

    def inside_a_scan(x):
        return jax.lax.scan(lambda _, value: (None, (value - state["goal"]) ** 2), None, x)[1].sum()

    def inside_a_jit(x):
        return jax.jit(lambda x: bowl(x, np.full(3, state["goal"])))(x)

    def in_a_derivative_rule(x):
        goal, half = state["goal"], jax.custom_vjp(bowl)
        half.defvjp(lambda x, a: (bowl(x, a), x), lambda x, w: (2 * w * (x - goal), None))
        return half(x, jnp.float32(goal) * ONES)

    for fun in (lambda x: bowl(x, state["goal"]), inside_a_scan, inside_a_jit, in_a_derivative_rule):
        for state["goal"] in (1.0, 2.0):
            assert solve(fun).x.tolist() == pytest.approx([state["goal"]] * 3, abs=1e-3)


def test_the_functions_python_code_runs_at_every_evaluation():
    keys = [jax.random.key(0)]

    def fun(x):
        keys.append(jax.random.split(keys[-1])[0])
        return jnp.cosh(x - 1).sum()

    assert solve(fun).nfev == len(keys) - 1
    assert len({tuple(jax.random.key_data(key).tolist()) for key in keys}) == len(keys)


def test_a_function_that_needs_values_or_always_changes_runs_uncompiled(compiles):
    assert solve(lambda x: bowl(x) if x[0] < 5 else x[x > 0].sum()).x.tolist() == pytest.approx([1] * 3)
    calls = []

    def fun(x):
        calls.append(1)
        return jnp.cosh(x - 3).sum() + 1e-12 * len(calls)

    solve(fun)
    compiles.clear()
    assert solve(fun).nfev > 4
    assert len(compiles) == 2


def test_the_workspace_and_host_values_go_straight_to_x0s_device():
    script = """if True:
        import jax, numpy as np, steadyqn
        from steadyqn._arrays.libraries import arrays_like
        x0 = jax.numpy.zeros(3, device=jax.devices()[1])
        arrays = arrays_like([x0])
        arrays.export = lambda flat, stream: flat
        with jax.transfer_guard_device_to_device("disallow_explicit"):
            workspace = arrays._allocate(4000, 0)
        assert [array.device for array in jax.live_arrays() if array.size == 1000] == [x0.device]
        assert arrays.adopt(0.0, "b").device == x0.device"""
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    subprocess.run([sys.executable, "-c", script], env=os.environ | flags, check=True)
