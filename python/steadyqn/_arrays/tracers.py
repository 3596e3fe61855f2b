import sys


def refuse_traced(value: object, what: str) -> None:
    """Under a transformation of JAX an array has no values for the solver to read."""
    if isinstance(value, getattr(sys.modules.get("jax.core"), "Tracer", ())):
        raise TypeError(
            f"steadyqn cannot run under JAX's jit, vmap, grad or scan, but {what} is traced.\n"
            "Transform the objective and call steadyqn outside, or wrap the solve in jax.pure_callback and "
            "jax.lax.custom_root, as docs/python.md shows."
        )
