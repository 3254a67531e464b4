"""A level or a gain that changes along a signal's axes, kept as a few knots."""

import numpy as np

from anynoise.core import checks
from anynoise.core.frozen import Frozen
from anynoise.core.types import ArrayLike, Shape
from anynoise.numerics.arrays import take
from anynoise_backends import Array, Backend


class Profile(Frozen):
    """An array of ``shape``, given by evenly spaced knots that are joined by lines. Add it to a generator, or multiply.

    Where a signal is smaller than ``shape`` the profile is cut, and where it is larger the last values hold.

    Parameters
    ----------
    knots : array
        Its last axes span ``shape`` from end to end. Any before them are a batch.
    shape : int or tuple of int
        It broadcasts against the signal, so 1 stands for an axis along which nothing changes.

    Examples
    --------
    >>> import anynoise as an
    >>> fading = an.Circulant(an.Exponential(2.0), (8, 100)) * an.Profile([1.0, 0.5, 0.1], 100)
    >>> fading.resized((64, 120)).shape
    (64, 120)
    """

    _static = ("shape",)
    knots: Array
    shape: tuple[int, ...]

    def __init__(self, knots: ArrayLike, shape: Shape) -> None:
        self._set(knots=checks.parameter("knots", knots), shape=checks.sizes(shape))
        counts = checks.shape_of(self.knots)[-len(self.shape) :]
        if len(counts) < len(self.shape) or not all(0 < n <= size for n, size in zip(counts, self.shape, strict=True)):
            raise ValueError(f"knots must have an axis for each of {self.shape}, and no longer; got the axes {counts}")

    def values(self, backend: Backend, sizes: tuple[int, ...]) -> Array:
        """At the first ``sizes`` positions along the last axes. An axis with one knot keeps the size 1.

        Examples
        --------
        >>> import anynoise as an
        >>> ramp = an.Profile([0.0, 1.0], 3)
        >>> ramp.values(ramp.set_up_backend(), (4,))
        array([0. , 0.5, 1. , 1. ])
        """
        values = backend.asarray(self.knots)
        for axis in range(-len(self.shape), 0):
            if (count := values.shape[axis]) > 1:
                places = np.minimum(np.arange(sizes[axis]) * (count - 1) / (self.shape[axis] - 1), count - 1)
                below = places.astype(np.intp)
                low, high = (take(backend, values, index, axis) for index in (below, np.minimum(below + 1, count - 1)))
                shares = (places - below).reshape(-1, *[1] * (-1 - axis))
                values = low + (high - low) * backend.asarray(shares)
        return values
