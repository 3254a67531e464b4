"""The cross-spectra of records, gathered into bands that are fine at low frequencies."""

import numpy as np
import scipy.fft
import scipy.signal

from anynoise_backends import HostArray

_UNTAPERED_BINS = 32
"""Below this a taper would hide a part of the variance; above, it keeps a steep spectrum from leaking."""
_LEAST_SWINGS = 0.02
_PADDING = 4
_COARSE_STEPS = 256
_GROWTH = 1.02
_EVEN_BANDS = 768


class Bands:
    """For records of ``steps``. ``tapered`` is the share of a record that the higher bands weigh less.

    The lowest are tapered too unless the record has slow ``swings``, as they would hold only what leaks into them.

    Attributes
    ----------
    frequency, width : (bands,)
        In cycles per step. The widths count both signs of a frequency, and add up to about 1.
    """

    def __init__(self, steps: int, tapered: float, swings: bool) -> None:
        self._steps, self._group = steps, max(steps // _COARSE_STEPS, 1)
        self._low_size = scipy.fft.next_fast_len(_PADDING * -(-steps // self._group), real=True)
        low = np.fft.rfftfreq(self._low_size, self._group)
        self._size = scipy.fft.next_fast_len(steps, real=True)
        high = np.fft.rfftfreq(self._size)
        first = _UNTAPERED_BINS if steps > 4 * _UNTAPERED_BINS else len(high)
        first = first if swings else 0
        low = low[low < (first - 0.5) / self._size] if first < len(high) else low
        self._edges = _edges(first, len(high))
        self._low_copies, self._high_copies = (np.where(f % 0.5 == 0, 1.0, 2.0) for f in (low, high))
        counts = self._gathered(self._high_copies)
        self.frequency = np.concatenate([low, self._gathered(high * self._high_copies) / counts])
        self.width = np.concatenate([self._low_copies / (self._low_size * self._group), counts / self._size])
        taper = scipy.signal.windows.tukey(steps + 2, max(tapered, 8 / steps))[1:-1]
        self._taper = (taper / np.sqrt(self._size * (taper**2).sum())).astype(np.float32)

    def _gathered(self, values: HostArray) -> HostArray:
        return np.add.reduceat(values, self._edges, axis=0) if self._edges.size else values[:0]

    def power(self, records: HostArray) -> HostArray:
        """(bands, variables, variables), from ``records`` (variables, count, steps) without gaps."""
        high_power = _products(scipy.fft.rfft(records * self._taper, self._size)) * self._high_copies[:, None, None]
        if not self._low_copies.size:
            return self._gathered(high_power)
        coarse = np.add.reduceat(records, np.arange(0, self._steps, self._group), axis=-1)
        low = scipy.fft.rfft(coarse, self._low_size)[..., : len(self._low_copies)]
        low_power = _products(low) * (self._low_copies / (self._steps * self._low_size * self._group))[:, None, None]
        return np.concatenate([low_power, self._gathered(high_power)])


def has_swings(values: HostArray) -> bool:
    """Whether the untapered bands hold a part of the variance that matters."""
    blocks = np.array_split(values, min(2 * _UNTAPERED_BINS, len(values)))
    return bool(np.var([block.mean() for block in blocks]) > _LEAST_SWINGS * values.var())


def _edges(first: int, bins: int) -> HostArray:
    edges, widest = [], max(bins // _EVEN_BANDS, 1)
    while first < bins:
        edges.append(first)
        first += min(max(int(first * (_GROWTH - 1)), 1), widest)
    return np.array(edges, np.intp)


def _products(spectra: HostArray) -> HostArray:
    """(bins, variables, variables), averaged over the records."""
    if len(spectra) == 1:
        return (spectra.real**2 + spectra.imag**2).mean(1, dtype=float).T[..., None]
    by_bin = np.ascontiguousarray(np.moveaxis(spectra, -1, 0), complex)
    return by_bin @ by_bin.mT.conj() / spectra.shape[1]
