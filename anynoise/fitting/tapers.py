"""Weights that bring a record gently to zero at its ends and its gaps."""

import numpy as np
import scipy.ndimage
import scipy.special

from anynoise_backends import HostArray

_TAPERED = 0.01
_STRONGLY_TAPERED = 0.3


def _taper_width(size: int) -> float:
    return max(_TAPERED * size, min(size / 4, 8))


def _rise(distance: HostArray, width: float) -> HostArray:
    return np.sin(np.pi / 2 * np.clip(distance / width, 0, 1)) ** 2


def end_taper(size: int, strong: bool = False) -> HostArray:
    """Cosine ends, which keep a steep spectrum's leakage from drowning its high frequencies.

    A ``strong`` taper gives up three tenths of the data along each axis to leak far less.
    """
    distance = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    if strong:
        # Three derivatives vanish at both ends of the rise, so its leakage falls as the tenth power of frequency.
        return scipy.special.betainc(4, 4, np.minimum(distance / (_STRONGLY_TAPERED * size), 1))
    return _rise(distance, _taper_width(size))


def gap_taper(present: HostArray) -> HostArray:
    """The same at the edges of the gaps in (records, *shape), unless they are so many that it costs too much data."""
    if present.all():
        return present
    width, shape = _taper_width(min(present.shape[1:])), present.shape[1:]
    distance = scipy.ndimage.distance_transform_edt(present, sampling=(2 * width + 1, *[1] * len(shape))) - 0.5
    for narrowing in (1, 2, 4):
        weights = _rise(distance, width / narrowing)
        if weights.sum() >= 0.8 * present.sum():
            return weights
    return present
