"""The few-parameter model of an image or a volume, where one fits."""

import math
import warnings

import numpy as np

from anynoise.fields.circulant import Circulant
from anynoise.lookalike.fitted import Fitted
from anynoise.models.matern import VonKarman
from anynoise_backends import HostArray

_MOST_VALUES = 1 << 18
_FEWEST_LENGTHS = 12
"""Correlation lengths across the record. With fewer, each realisation's mean would wander."""
_MOST_NOISE = 1.7
"""Values of white noise for each pixel. A larger embedding is slower to sample than the measured spectrum."""


def von_karman(values: HostArray, spacing: tuple[float, ...]) -> Fitted | None:
    """For a Gaussian record with no other parts. None unless the fit and the generator both pass without a warning."""
    if values.size > _MOST_VALUES:
        return None
    mean = float(np.nanmean(values))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            model = VonKarman.fit(values, spacing, ndim=values.ndim)
            if _FEWEST_LENGTHS * model.corr_length > min(np.multiply(values.shape, spacing)):
                return None
            generator = Circulant(model, values.shape, spacing)
        except (Warning, ValueError):
            return None
    if math.prod(generator.noise_shape) > _MOST_NOISE * values.size:
        return None
    words = f"slope {model.slope:.3g}, correlation length {model.corr_length:.3g}, variance {model.variance:.3g}"
    return Fitted(generator + mean, [f"spectrum: von Kármán, {words}", f"distribution: normal, mean {mean:.6g}"])
