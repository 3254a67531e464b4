"""The Fourier transform of a radial function that has no closed form, by Gauss-Legendre panels."""

import math
from collections.abc import Callable

import numpy as np
import scipy.special

from anynoise_backends import Array

_NEGLIGIBLE = 1e-13
_FEWEST_PANELS, _MOST_PANELS = 1 << 11, 1 << 18


def radial_transform(function: Callable[[Array], Array], f: Array, ndim: int, name: str) -> Array:
    """The ``ndim``-dimensional transform of ``function(r)`` (..., len(r)) at the frequencies ``f``."""
    ladder = 2.0 ** np.arange(-80, 80, 0.25)
    size = abs(function(np.concatenate([[0], ladder])))
    visible = (size[..., 1:] > _NEGLIGIBLE * size[..., :1]).reshape(-1, ladder.size).any(0)
    reach = 2**0.25 * ladder[visible].max(initial=ladder[0])
    panels = max(_FEWEST_PANELS, math.ceil(2 * reach * f.max(initial=0)))
    if visible[-1] or panels > _MOST_PANELS:
        raise ValueError(
            f"the covariance of {name} dies away too slowly to integrate its PSD up to f = {f.max(initial=0):g};"
            " ask for lower frequencies, or transform its covariance on a grid"
        )
    # Panels halve towards 0, where a covariance has its cusp.
    edges = np.concatenate([[0], 2.0 ** np.arange(-40, 0), np.arange(1, panels + 1)]) * (reach / panels)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    r = (edges[:-1, None] + half * (nodes + 1)).ravel()
    sphere = 2 * math.pi ** (ndim / 2) / math.gamma(ndim / 2)
    weighted = function(r) * (half * weights).ravel() * sphere * r ** (ndim - 1)
    kernel = {1: np.cos, 2: scipy.special.j0}.get(ndim, lambda x: scipy.special.hyp0f1(ndim / 2, -x * x / 4))
    distinct, index = np.unique(f, return_inverse=True)
    density = np.stack([weighted @ kernel(math.tau * each * r) for each in distinct] or [weighted[..., 0]], -1)
    return np.maximum(density, 0)[..., index]
