"""Which constraints the solver takes as dense rows, with their gradients."""

from steadyqn import _core

ALWAYS_DENSE = 32
CHEAP = 2**26  # p²·n, the work of an iteration on p dense rows: some tens of milliseconds


class Forms:
    """Decides for each constraint in turn. `method` is "sqp", "penalty" or None."""

    def __init__(self, method: str | None, size: int, is_sharded: bool) -> None:
        self._method, self._size, self._is_sharded = method, size, is_sharded
        self._dense_rows = 0

    def depend_on_kind(self, count: int) -> bool:
        """Whether the form of so many more rows may depend on how their Jacobian comes."""
        is_many = self._method is None and self._dense_rows + count > ALWAYS_DENSE
        return self._is_sharded or self._method == "penalty" or is_many

    def take_dense(self, name: str, count: int, comes_dense: bool, is_costly: bool) -> bool:
        """`is_costly` if each row takes a product at every evaluation."""
        total = self._dense_rows + count
        if self._is_sharded:  # the form says whose rows they are, so no size or option may change it
            if self._method == "sqp" and not comes_dense:
                raise ValueError(
                    f'{name} is not dense, so each rank has rows of its own, which "sqp" cannot take'
                )
            is_dense = comes_dense
        elif self._method == "penalty":
            is_dense = total <= ALWAYS_DENSE and comes_dense and not is_costly
        else:
            is_cheap = total <= _core.MAX_DENSE_ROWS and total**2 * self._size <= CHEAP and not is_costly
            is_dense = self._method == "sqp" or total <= ALWAYS_DENSE or is_cheap
        if is_dense and total > _core.MAX_DENSE_ROWS:
            remedy = "give it as a sparse matrix or an operator" if self._is_sharded else 'leave "sqp" out'
            raise ValueError(
                f"{name} makes {total} dense rows, but there may be {_core.MAX_DENSE_ROWS}; {remedy}"
            )
        self._dense_rows += count * is_dense
        return is_dense
