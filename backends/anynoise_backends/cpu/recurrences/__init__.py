"""Kernels that step through time."""
