"""The A-scan solve alone."""

import math
from typing import Any

import numpy as np

from anynoise.ascan import measures
from anynoise.core import checks
from anynoise.numerics.arrays import floating
from anynoise.numerics.scaling import power_of_two
from anynoise_backends import Array, Backend, backend_for, is_traced, to_host

_LONGEST_IN_FLOAT32 = 1 << 14
"""The kernels keep running sums over a signal, which lose digits beyond this."""
_LARGE_OFFSET = 100
"""Times a signal's range. Beyond it, rounding the result may show in its correlations."""


def correlate(signals: Any, correlations: Any, column_correlations: Any = None, *, return_error: bool = False) -> Any:
    """Mix each signal with the neighbours before it so that their correlations equal the targets.

    Every signal keeps its own mean and energy, and the first is unchanged. In a raster a signal has two
    targets; where both cannot hold it takes the nearest pair that can, and warns unless
    ``return_error`` is set.

    Parameters
    ----------
    signals : array
        A line scan ``(..., n, t)``, or a raster ``(..., n, m, t)``, of any size and offset. ``t`` is from 4
        to 4,194,304.
    correlations : float or array
        ``(..., n - 1)`` for a line, or ``(..., n, m - 1)`` between neighbours in a raster's rows.
    column_correlations : float or array, optional
        ``(..., n - 1, m)`` between neighbours in a column. Giving it makes the signals a raster.
    return_error : bool
        Also return, for each signal, the Euclidean distance of its correlations from its targets.

    Examples
    --------
    >>> import anynoise as an
    >>> x = an.correlate(an.normal(51, 4, rng=0), [0.9, 0.0, -0.5])
    >>> an.ascan.row_correlations(x).round(9) + 0
    array([ 0.9,  0. , -0.5])
    """
    raster = column_correlations is not None
    targets = [checks.parameter("correlations", correlations, checks.CORRELATION)]
    targets.append(checks.parameter("column_correlations", column_correlations, checks.CORRELATION) if raster else 0.0)
    own, x = floating("signals", signals)
    backend = backend_for(x, *targets, dtype="float32" if own.precision == "float32" else None)
    xp = backend.xp
    if x.ndim < 2 + raster or x.shape[-1] < measures.SHORTEST or 0 in x.shape[-2 - raster :]:
        axes = "(..., n, m, t)" if raster else "(..., n, t)"
        raise ValueError(f"signals must be {axes} with at least {measures.SHORTEST} samples each; got shape {x.shape}")
    checks.whole("the last axis of signals", x.shape[-1], most=measures.LONGEST)
    x, middle, scale = map(backend.asarray, _near_one(own, x))
    scans, targets = (x, targets) if raster else (x[..., None, :, :], [backend.asarray(targets[0]), 0.0])
    rows, columns = map(backend.asarray, targets)
    rows = rows if raster or not rows.ndim else rows[..., None, :]
    n, m, length = scans.shape[-3:]
    for name, given, wanted in (
        ("correlations", rows, (n, m - 1)),
        ("column_correlations", columns, (n - 1, m)),
    ):
        if any(size not in (1, full) for size, full in zip(given.shape[::-1], wanted[::-1], strict=False)):
            raise ValueError(f"{name} must end with the axes {wanted[1 - raster :]}; got {given.shape[-1 - raster :]}")
    lead = checks.broadcast(
        signals=scans.shape[:-3], correlations=rows.shape[:-2], column_correlations=columns.shape[:-2]
    )
    scans, rows, columns = (
        xp.reshape(xp.broadcast_to(array, (*lead, *core)), (math.prod(lead), *core))
        for array, core in ((scans, (n, m, length)), (rows, (n, m - 1)), (columns, (n - 1, m)))
    )
    solver = backend.widened() if length > _LONGEST_IN_FLOAT32 else backend
    solved = backend.asarray(solver.correlate(*map(solver.asarray, (scans, rows, columns)))[0])
    grid = (*lead, n, m) if raster else (*lead, m)
    result = xp.reshape(solved, (*grid, length)) * scale + middle
    on_offset = not is_traced(result) and bool(xp.any(xp.abs(middle) / _LARGE_OFFSET > scale))
    if not return_error and (is_traced(result) or (min(n, m) == 1 and not on_offset)):
        return result
    error = xp.reshape(_misses(backend, xp.reshape(result, solved.shape), rows, columns), grid)
    if return_error:
        return result, error
    if (missed := to_host(error) > 1e4 * backend.eps).any():
        cause = "cannot have both their targets" if min(n, m) > 1 else "are rounded too coarsely"
        checks.warn(
            f"{missed.sum()} of {missed.size} signals {cause} and miss by up to"
            f" {np.max(to_host(error)):.2g}, first{checks.at_index(checks.first_false(~missed) or ())};"
            " return_error=True shows where"
            + (f". Subtract their offset, which leaves {backend.precision} few digits" if on_offset else "")
        )
    return result


def _near_one(backend: Backend, x: Array) -> tuple[Array, Array, Array]:
    """The checked signals less the middle of their ranges and over powers of two, and those two (..., 1)."""
    xp = backend.xp
    low, high = xp.min(x, axis=-1, keepdims=True), xp.max(x, axis=-1, keepdims=True)
    usable = (xp.isfinite(low) & xp.isfinite(high) & (low < high))[..., 0]
    if is_traced(usable):
        x = checks.nan_unless(usable, x)
    elif (index := checks.first_false(usable)) is not None:
        checks.within("signals", x, checks.FINITE)
        raise ValueError(f"the signal{checks.at_index(index)} is constant, so it can have no correlation")
    scale = power_of_two(xp, high / 2 - low / 2)
    # A whole number of scales, which has no gradient.
    middle = xp.round((high / 2 + low / 2) / scale) * scale
    return (x - middle) / scale, middle, scale


def _misses(backend: Backend, solved: Array, rows: Array, columns: Array) -> Array:
    xp, (scans, n, m, _) = backend.xp, solved.shape
    along = measures.row_correlations(solved) - rows if m > 1 else rows
    down = measures.column_correlations(solved) - columns if n > 1 else columns
    along, down = (
        xp.concat([backend.zeros((scans, n, 1)), along], axis=2),
        xp.concat([backend.zeros((scans, 1, m)), down], axis=1),
    )
    return xp.hypot(along, down)
