"""What the fits of the background generators share."""

from typing import TypeVar

import numpy as np

from anynoise.background import measures
from anynoise.core.types import ArrayLike
from anynoise.generator.base import Generator
from anynoise.numerics.measured import as_measured
from anynoise.numerics.scaling import magnitude
from anynoise_backends import HostArray

Fitted = TypeVar("Fitted", bound=Generator)
"""The class to build. It is passed in, because its own module calls the fit."""

_SMALLEST = (8, 16)


def as_image(image: ArrayLike) -> HostArray:
    values = as_measured(image, "image")
    if values.ndim == 3 and (values.shape[-1] in (3, 4) or len(values) in (3, 4)):
        raise ValueError(
            f"image has shape {values.shape}, which looks like colour; give one channel of temperatures or counts"
        )
    if values.ndim != 2:
        raise ValueError(f"image must be (rows, columns); got shape {values.shape}")
    if values.shape[0] < _SMALLEST[0] or values.shape[1] < _SMALLEST[1]:
        raise ValueError(f"image is too small to fit: it is {values.shape}, and the least is {_SMALLEST}")
    measures.refuse_missing(np.isfinite(values))
    return values


def standardised(image: HostArray) -> tuple[HostArray, float, float]:
    """The image about its mean and of a size near 1, with that mean and the scale."""
    size = magnitude(np, image, None).item()
    mean = float((image / size).mean()) * size
    scale = magnitude(np, image - mean, None).item()
    return (image - mean) / scale, mean, scale
