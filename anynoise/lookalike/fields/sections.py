"""A spectrum that changes along an axis, as factors on the whole record's for each section."""

import itertools

import numpy as np
import scipy.fft

from anynoise.lookalike.fields.bands import Bands, taper
from anynoise.lookalike.fields.record import along, other_axes
from anynoise_backends import HostArray

_SHORTEST = 48
_CENTRES = np.linspace(0, 0.5, 21)
_SIGNIFICANT = 3.5
_LEAST_IN_SCANS, _LEAST_IN_IMAGES = 0.08, 0.25
"""Changes of the mean frequency. In an image, smaller ones are taken for the scene's and not the sensor's."""
_STEP = 0.6
"""The spectra along different axes tell partly the same, so that full corrections would overshoot."""


class Sections:
    """Equal parts along ``axis``. Each has a factor for every axis, as a function of the frequency along that."""

    def __init__(self, present: HostArray, axis: int, is_scan: bool) -> None:
        self.axis, self._is_scan, size = axis, is_scan, present.shape[axis]
        count = max(min(size // _SHORTEST, 4 if size < 1024 else 6, 6 if present.ndim == 2 else 3), 1)
        self._bounds = np.linspace(0, size, count + 1).astype(int)
        self.blend = min(max(size // count // 8, 12), 64)
        self.edges = tuple(int(bound) - self.blend // 2 for bound in self._bounds[1:-1])
        self._axes = [other for other, n in enumerate(present.shape) if n >= 16]
        self.possible = count > 1 and all(part.mean() > present.mean() / 3 for part in self._parts(present))
        self._logs = np.zeros((count, len(self._axes), len(_CENTRES)))

    def _parts(self, values: HostArray) -> list[HostArray]:
        lead = [slice(None)] * self.axis
        return [values[(*lead, slice(*ends))] for ends in itertools.pairwise(self._bounds)]

    def _emphasis(self, frequencies: HostArray) -> HostArray:
        """An image is judged by its steps, since a section holds too few of its slow swings."""
        return np.ones_like(frequencies) if self._is_scan else np.sin(np.pi * frequencies) ** 2

    def measure(self, filled: HostArray) -> HostArray:
        """(sections, axes, bands)."""
        spectra = np.empty(self._logs.shape)
        for (number, part), (index, axis) in itertools.product(enumerate(self._parts(filled)), enumerate(self._axes)):
            size = part.shape[axis]
            tapered = (part - part.mean(axis, keepdims=True)) * along(taper(size, 0.5), axis, part.ndim)
            power = (abs(scipy.fft.rfft(tapered, axis=axis)) ** 2).mean(other_axes(part.ndim, axis))
            frequencies = np.fft.rfftfreq(size)
            triangles = np.maximum(1 - abs(frequencies - _CENTRES[:, None]) / max(_CENTRES[1], 1 / size), 0)
            spectra[number, index] = triangles @ (power * self._emphasis(frequencies)) / triangles.sum(1) + 1e-30
        return spectra

    def mean_frequencies(self, spectra: HostArray) -> HostArray:
        """(..., sections, axes)."""
        return spectra @ _CENTRES / spectra.sum(-1)

    def evidence(self, wanted: HostArray, reached: HostArray) -> float:
        """Above 1 where the record's sections differ more than those of these trial runs, whose spectrum is one."""
        measured, chance = (np.log(self.mean_frequencies(spectra) + 1e-9) for spectra in (wanted, reached))
        measured, chance = measured - measured.mean(0), chance - chance.mean(1, keepdims=True)
        excess, scatter = measured - chance.mean(0), np.sqrt(chance.var(0, ddof=1).mean(0))
        least = _LEAST_IN_SCANS if self._is_scan else _LEAST_IN_IMAGES
        return float(np.minimum(excess.std(0) / (_SIGNIFICANT * scatter + 1e-9), np.ptp(excess, 0) / least).max())

    def correct(self, wanted: HostArray, reached: HostArray) -> None:
        shares = [spectra / spectra.sum(-1, keepdims=True) for spectra in (wanted, reached.mean(0))]
        missing = np.clip(np.log(shares[0] / shares[1]), -2, 2)
        self._logs = np.clip(self._logs + _STEP * (missing - missing.mean(0)), -5, 5)

    def spectra(self, bands: Bands, spectrum: HostArray) -> HostArray:
        """One for each section, all equally strong, since the strength is the gain's."""
        ndim, tables = spectrum.ndim, []
        emphasis = sum(along(self._emphasis(knots), axis, ndim) for axis, knots in enumerate(bands.frequencies))
        for logs in self._logs:
            table = spectrum
            for axis, log in zip(self._axes, logs, strict=True):
                table = table * along(np.exp(np.interp(abs(bands.frequencies[axis]), _CENTRES, log)), axis, ndim)
            tables.append(table * (spectrum * emphasis * bands.areas).sum() / (table * emphasis * bands.areas).sum())
        return np.array(tables)

    def in_words(self, wanted: HostArray) -> str:
        frequencies = self.mean_frequencies(wanted)
        index = int(np.ptp(np.log(frequencies + 1e-9), 0).argmax())
        where = "with depth" if self._is_scan else f"along axis {self.axis}"
        return (
            f"changes {where} in {len(frequencies)} sections; the mean frequency along axis {self._axes[index]} goes"
            f" from {frequencies[0, index]:.2g} to {frequencies[-1, index]:.2g} cycles per sample"
        )
