"""Results out: what a solve returns, and what it shows on the way."""

from steadyqn._results.fields import Progress, Result, _empty

__all__ = ["Progress", "Result", "_empty"]  # earlier releases' pickles look for all three here
