"""Constraints as people give them become rows that the solver takes, and are evaluated when it asks."""
