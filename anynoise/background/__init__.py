"""Image statistics in the conventions of Strenzwilk, Meredith and Federer (1989).

Images are ``(..., rows, columns)``. Cross-track runs along a row, and in-track down a column.
``pixel_size`` is one number or (in-track, cross-track).
"""

from anynoise.background.measures import (
    EnergySpectrum,
    Tracks,
    autocorrelations,
    correlation_distances,
    energy_spectra,
    octave_bands,
)

__all__ = [
    "EnergySpectrum",
    "Tracks",
    "autocorrelations",
    "correlation_distances",
    "energy_spectra",
    "octave_bands",
]
