"""What `minimize` does to serve as a method of SciPy."""
