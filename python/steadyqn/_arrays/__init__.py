"""Arrays in: x0 of any library, structure and dtype becomes the solver's one flat real vector."""
