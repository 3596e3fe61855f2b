"""Keyword arguments become the options of the C++ solver."""
