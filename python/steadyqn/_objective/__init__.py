"""The user's functions become one that returns f and g."""
