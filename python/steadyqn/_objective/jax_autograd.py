"""`jac="autograd"` for JAX: compiled once for each program, however many solves run it.

A plain `jax.jit(fun)` would keep the values that `fun` read from its closure the first time, and skip its
Python code. So `fun` is traced at every evaluation, and the executable is found by what the trace computes.
"""

import functools
import hashlib
import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

_KEPT_PROGRAMS = 8  # each may hold the data that a jitted function has captured
_MOST_COMPILES_IN_A_ROW = 2  # a program that differs at every call runs faster without compiling
_fingerprints: weakref.WeakKeyDictionary[Any, Hashable] = weakref.WeakKeyDictionary()


def _digest(constant: Any) -> Hashable:
    array = np.asarray(constant)
    return array.dtype, array.shape, hashlib.blake2b(array.tobytes()).digest()


def _parameter_key(value: Any) -> Hashable:
    if isinstance(value, tuple):
        return tuple(map(_parameter_key, value))
    if not hasattr(value, "eqns"):
        return type(value).__name__, value
    if value not in _fingerprints:  # a jitted function gives the same object each time
        constants = tuple(map(_digest, getattr(value, "consts", ())))
        _fingerprints[value] = _fingerprint(getattr(value, "jaxpr", value)), constants
    return _fingerprints[value]


def _fingerprint(jaxpr: Any) -> Hashable:
    """Equal for programs that compute the same values. Custom derivative rules are left out."""
    numbers: dict[Any, int] = {}

    def name(atom: Any) -> Hashable:
        return atom.aval, _digest(atom.val) if hasattr(atom, "val") else numbers.setdefault(
            atom, len(numbers)
        )

    def parameters(equation: Any) -> Hashable:
        if (
            equation.primitive.name in ("custom_jvp_call", "custom_vjp_call")
            and "call_jaxpr" in equation.params
        ):
            return _parameter_key(equation.params["call_jaxpr"])
        return _parameter_key(tuple(equation.params.items()))

    inputs = tuple(map(name, [*jaxpr.constvars, *jaxpr.invars]))
    equations = tuple(
        (each.primitive, parameters(each), *map(name, [*each.invars, *each.outvars])) for each in jaxpr.eqns
    )
    return inputs, equations, tuple(map(name, jaxpr.outvars))


@dataclass(frozen=True)
class _Program:
    fingerprint: Hashable
    jaxpr: Any = field(compare=False)


@functools.lru_cache(_KEPT_PROGRAMS)
def _compiled(program: _Program) -> Any:
    return jax.jit(functools.partial(jax.core.eval_jaxpr, program.jaxpr))


def _differentiate(traced: Any, leaves: list[Any]) -> Callable[..., list[Any]]:
    """A function of x's leaves and the trace's constants, which returns f and g's leaves."""

    def value(leaves: list[Any], constants: list[Any]) -> Any:
        return jax.core.eval_jaxpr(traced.jaxpr, constants, *leaves)[0]

    both = jax.make_jaxpr(jax.value_and_grad(value))(leaves, traced.consts)
    return functools.partial(_compiled(_Program(_fingerprint(both.jaxpr), both.jaxpr)), both.consts)


class ValueAndGradient:
    """`jax.value_and_grad(fun)`, for one solve. What cannot be compiled runs operation by operation."""

    def __init__(self, fun: Callable[[Any], Any], is_complex: bool) -> None:
        self._fun, self._is_complex = fun, is_complex
        self._may_compile = not jax.config.jax_disable_jit
        self._compiles_in_a_row = 0
        self._fingerprint: Hashable = None

    def __call__(self, x: Any) -> tuple[Any, Any]:
        f, g = (self._may_compile and self._run_compiled(x)) or jax.value_and_grad(self._fun)(x)
        return f, jax.tree_util.tree_map(jax.numpy.conj, g) if self._is_complex else g

    def _run_compiled(self, x: Any) -> tuple[Any, Any] | None:
        leaves, structure = jax.tree_util.tree_flatten(x)

        def fun(*leaves: Any) -> Any:
            with jax.ensure_compile_time_eval():  # what does not depend on x keeps its values
                return self._fun(structure.unflatten(leaves))

        try:
            traced, output = jax.make_jaxpr(fun, return_shape=True)(*leaves)
            fingerprint = _fingerprint(traced.jaxpr)
            self._may_compile = getattr(output, "shape", None) == ()
            if not self._may_compile:
                return None
            if fingerprint == self._fingerprint:
                self._compiles_in_a_row = 0
            else:
                self._executable, self._fingerprint = _differentiate(traced, leaves), fingerprint
                self._compiles_in_a_row += 1
        except Exception as error:
            needs_values = isinstance(error, TypeError | IndexError)  # as JAX's errors for that are
            if self._fingerprint is not None and not needs_values:
                raise
            self._may_compile = False
            return None
        self._may_compile = self._compiles_in_a_row < _MOST_COMPILES_IN_A_ROW
        f, *gradients = self._executable(*leaves, *traced.consts)
        return f, structure.unflatten(gradients)
