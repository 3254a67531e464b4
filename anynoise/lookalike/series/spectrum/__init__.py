"""Measuring the spectra of series, and finding a filter and lines that have them."""
