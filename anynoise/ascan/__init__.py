"""Measuring ultrasonic scans as Cepel, Thombs, Ho and Neal (2006) do.

Signals run along the last axis. A line scan is ``(..., n, t)`` and a raster ``(..., n, m, t)``. Integers
are converted to floats first, so they cannot overflow. Subtract a digitiser's offset before taking `peaks` or
the `average_spectrum`; the other measures ignore it.
"""

from anynoise.ascan.measures import (
    ChiSquared,
    average_spectrum,
    chi_squared,
    column_correlations,
    peaks,
    pulse_spectrum,
    row_correlations,
)
from anynoise.ascan.preparation import align, gate, remove_mean_signal

__all__ = [
    "ChiSquared",
    "align",
    "average_spectrum",
    "chi_squared",
    "column_correlations",
    "gate",
    "peaks",
    "pulse_spectrum",
    "remove_mean_signal",
    "row_correlations",
]
