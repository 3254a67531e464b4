"""The Fourier transform of a radial function that has no closed form, by Gauss-Legendre panels."""

import math
from collections.abc import Callable

import numpy as np
import scipy.special

from anynoise.numerics.sums import gauss
from anynoise_backends import Array, HostArray

_NEGLIGIBLE = 1e-13
_UNSETTLED = 1e-4
"""The share of the integral that may change when the panels are halved."""
_UNFINISHED = 5e-4
"""The share that may lie in its last quarter octave, beyond which a power law holds up to 2%."""
_MARGIN = 80
"""Rungs of the ladder, at four to an octave, between a correlation's scale and either end."""
_FEWEST_PANELS, _MOST_PANELS = 1 << 11, 1 << 18
_PER_OCTAVE = 32


def radial_transform(
    function: Callable[[HostArray], Array], f: HostArray, ndim: int, name: str, ends: float = 0.0
) -> HostArray:
    """The ``ndim``-dimensional transform of ``function(r)`` (..., len(r)) at the frequencies ``f``.

    ``ends`` is where a table does, whose last values may be too narrow to be found.
    """
    too_slow = ValueError(
        f"the covariance of {name} dies away too slowly to integrate its PSD up to f = {f.max(initial=0):g};"
        " ask for lower frequencies, or transform its covariance on a grid"
    )
    ladder, size = _decay(function)
    visible = size > _NEGLIGIBLE
    reach = 2**0.25 * ladder[visible.any(0)].max(initial=ladder[0])
    reach = max(reach, ends)
    shortest = ladder[visible.all(0)].max(initial=ladder[0])
    needed = 2 * reach * f.max(initial=0)
    if visible[:, -1].any() or needed > _MOST_PANELS or _has_heavy_tail(ladder, size, reach, ndim):
        raise too_slow

    def integrand(panels: int) -> tuple[HostArray, HostArray]:
        r, weights = _nodes(reach, shortest, panels)
        sphere = 2 * math.pi ** (ndim / 2) / math.gamma(ndim / 2)
        return r, function(r) * weights * sphere * r ** (ndim - 1)

    # The panels must also follow the covariance's own oscillation.
    panels = first = max(_FEWEST_PANELS, math.ceil(needed))
    coarse, fine = integrand(panels), integrand(2 * panels)
    while _differ(coarse[1], fine[1]):
        if (panels := 2 * panels) > _MOST_PANELS:
            raise too_slow
        coarse, fine = fine, integrand(2 * panels)
    r, weighted = coarse if panels == first else fine

    kernel = {1: np.cos, 2: scipy.special.j0}.get(ndim, lambda x: scipy.special.hyp0f1(ndim / 2, -x * x / 4))
    distinct, index = np.unique(f, return_inverse=True)
    density = np.stack([weighted @ kernel(math.tau * each * r) for each in distinct] or [weighted[..., 0]], -1)
    return np.maximum(density, 0)[..., index]


def _differ(coarse: HostArray, fine: HostArray) -> bool:
    """Whether the sums of two integrands' weighted values do."""
    return bool((abs(coarse.sum(-1) - fine.sum(-1)) > _UNSETTLED * abs(fine).sum(-1)).any())


def _decay(function: Callable[[HostArray], Array]) -> tuple[HostArray, HostArray]:
    """Rising distances, and the size of the correlation at each as (models, distances), whatever their unit."""
    low, high = -80, 80
    while True:
        ladder = 2.0 ** np.arange(low, high, 0.25)
        size = abs(function(np.concatenate([[0], ladder]))).reshape(-1, ladder.size + 1)
        size = size[:, 1:] / np.maximum(size[:, :1], np.finfo(float).tiny)
        # A formula may overflow far beyond its own scale, so the ladder grows only as it must.
        if (size[:, _MARGIN] < 0.5).any() and low > -320:
            low -= 80
        elif (size[:, -_MARGIN] > 0.5).any() and high < 320:
            high += 80
        else:
            return ladder, size


def _has_heavy_tail(ladder: HostArray, size: HostArray, reach: float, ndim: int) -> bool:
    """Where a covariance is negligible, its integral may still not be."""
    last = int(np.argmin(abs(ladder / reach - 1)))
    shells = size[:, : last + 1] * (ladder[: last + 1] / reach) ** ndim
    return bool((shells[:, -1] > _UNFINISHED * shells.sum(1)).any())


def _nodes(reach: float, shortest: float, panels: int) -> tuple[HostArray, HostArray]:
    """Nodes and weights out to ``reach``, for a batch whose ``shortest`` model may end far sooner."""
    # Panels halve towards 0, where a covariance has its cusp.
    edges = np.concatenate([[0], 2.0 ** np.arange(-40, 0), np.arange(1, panels + 1)]) * (reach / panels)
    if shortest < (top := _PER_OCTAVE * reach / panels):
        octaves = math.log2(top / shortest) + 16
        edges = np.union1d(edges, top * 2.0 ** -np.arange(0, octaves, 1 / _PER_OCTAVE))
    nodes, weights = gauss(edges, 8)
    return nodes.ravel(), weights.ravel()
