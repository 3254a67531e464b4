"""Kernels that turn spectra into signals."""
