"""The few-parameter model of an image or a volume, where one fits."""

import math
import warnings

import numpy as np

from anynoise.fields.circulant import Circulant
from anynoise.lookalike.fitted import Fitted
from anynoise.models.matern import VonKarman
from anynoise_backends import HostArray

_FIRST_LOOK, _MOST_VALUES = 1 << 13, 1 << 16
"""A fit that fails takes long to say why, so a small part of the record is tried first."""
_FEWEST_LENGTHS = 12
"""Correlation lengths across the record. With fewer, each realisation's mean would wander."""
_MOST_NOISE = 1.7
"""Values of white noise for each pixel. A larger embedding is slower to sample than the measured spectrum."""


def von_karman(values: HostArray, spacing: tuple[float, ...]) -> Fitted | None:
    """For a Gaussian record with no other parts. None unless the fit and the generator both pass without a warning."""
    mean = float(np.nanmean(values))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            if values.size > 2 * _FIRST_LOOK:
                VonKarman.fit(_middle(values, _FIRST_LOOK), spacing, ndim=values.ndim)
            part = _middle(values, _MOST_VALUES)
            model = VonKarman.fit(part, spacing, ndim=values.ndim)
            model = model.replace(variance=model.variance * np.nanvar(values) / np.nanvar(part))
            if _FEWEST_LENGTHS * model.corr_length > min(np.multiply(values.shape, spacing)):
                return None
            generator = Circulant(model, values.shape, spacing)
        except (Warning, ValueError):
            return None
    if math.prod(generator.noise_shape) > _MOST_NOISE * values.size:
        return None
    words = f"slope {model.slope:.3g}, correlation length {model.corr_length:.3g}, variance {model.variance:.3g}"
    return Fitted(generator + mean, [f"spectrum: von Kármán, {words}", f"distribution: normal, mean {mean:.6g}"])


def _middle(values: HostArray, most: int) -> HostArray:
    share = min(most / values.size, 1.0) ** (1 / values.ndim)
    ends = [int(size * (1 - share) / 2) for size in values.shape]
    return values[tuple(slice(end, size - end) for end, size in zip(ends, values.shape, strict=True))]
