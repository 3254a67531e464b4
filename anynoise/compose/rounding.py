"""Whether a precision has digits left for noise on top of a level."""

import numpy as np

from anynoise.core import checks
from anynoise_backends import Backend, HostArray

_LARGEST_SHARE = 0.1
"""Of the noise's deviation that the gap between two numbers may be. Rounding then adds 0.1% to the variance."""


def warn_of_level(backend: Backend, level: HostArray, deviation: HostArray) -> None:
    level, deviation = (values.ravel() for values in np.broadcast_arrays(abs(level), abs(deviation)))
    shares = backend.eps * level / np.where(deviation > 0, deviation, np.inf)
    if shares.size and shares[worst := shares.argmax()] > _LARGEST_SHARE:
        checks.warn(
            f"near {level[worst]:.3g}, numbers in {backend.precision} are up to {shares[worst]:.2g} of the deviation"
            f" {deviation[worst]:.3g} apart; use float64, or leave the level out"
        )
