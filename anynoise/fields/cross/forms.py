"""The forms in which cross-spectra are given, and the one in which they are kept."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from anynoise.core import checks, functions
from anynoise.numerics.arrays import as_complex, take
from anynoise_backends import Array, Backend, HostArray, backend_for, is_array, is_traced, to_host, widest_backend

CsdLike: TypeAlias = Callable[..., Any] | Sequence[Any] | Mapping[str, Any]
Kept: TypeAlias = dict[str, Array]
"""``"real"`` and ``"imag"``, each (..., rows, p, p). Without a rising ``"frequency"`` the rows are an FFT's bins."""

_APPROACH = 16.0 ** -np.arange(1, 9)
"""Frequencies, in bin widths, that close in on zero."""
_SETTLED = 1e-4
_MIRRORED = 1e-4
"""How far the matrices at f and -f may be from conjugates, as a coherence."""


def complex_from(backend: Backend, real: Array, imag: Array) -> Array:
    return as_complex(backend, real) + 1j * as_complex(backend, imag)


def diagonal(xp: Any, matrices: Array) -> Any:
    size = matrices.shape[-1]
    return xp.reshape(matrices, (*matrices.shape[:-2], size * size))[..., :: size + 1]


def kept(csd: object, one_sided: bool) -> Kept:
    """From a table, or from what was kept."""
    if isinstance(csd, Mapping) and {"real", "imag"} <= csd.keys() <= {"real", "imag", "frequency"}:
        frequency, parts = csd.get("frequency"), [checks.real("csd", csd[name]) for name in ("real", "imag")]
        if checks.shape_of(parts[0]) != checks.shape_of(parts[1]) or len(checks.shape_of(parts[0])) < 3:
            raise ValueError("the real and imaginary parts of csd must have one shape, (..., frequencies, p, p)")
    elif isinstance(csd, tuple | list) and len(csd) == 2:
        frequency, parts = csd[0], _parts(csd[1])
    else:
        raise TypeError(f"csd must be a function of frequency or a (frequency, matrices) table; got {csd!r:.80}")
    if frequency is None:
        real, imag = (_as_matrices(part, part.shape[-3]) for part in parts)
        return {"real": real, "imag": imag}
    frequency = checks.parameter("the table's frequency", frequency)
    if len(checks.shape_of(frequency)) != 1 or frequency.shape[0] < 2:
        raise ValueError(f"the table needs 2 or more frequencies in a row; got shape {checks.shape_of(frequency)}")
    real, imag = (_as_matrices(part, frequency.shape[0]) for part in parts)
    if not is_traced(frequency) and (to_host(frequency) < 0).any():
        if one_sided:
            raise ValueError("the table has negative frequencies, so it is two-sided; leave out one_sided")
        frequency, real, imag = _folded(checks.constant("the frequency of a two-sided table", frequency), real, imag)
    checks.within("each step of the table's frequency", frequency[1:] - frequency[:-1], checks.POSITIVE)
    return {"frequency": frequency, "real": real, "imag": imag}


def _parts(values: Any) -> list[Array]:
    if isinstance(values, list | tuple) and values and not isinstance(values[0], int | float | complex):
        # Each item may be traced, or carry a gradient.
        return [checks.real("csd", list(part)) for part in zip(*map(_parts, values), strict=True)]
    if not is_array(values) or isinstance(values, np.generic):
        values = np.asarray(values)
    if "complex" not in str(values.dtype):
        real = checks.real("csd", values)
        return [real, backend_for(real).xp.zeros_like(real)]
    xp = backend_for(values).xp
    return [checks.real("csd", xp.real(values)), checks.real("csd", xp.imag(values))]


def _as_matrices(part: Array, rows: int) -> Array:
    """(..., rows, p, p), also from SciPy's (p, p, rows) and from one channel's (rows,)."""
    shape = checks.shape_of(part)
    if shape == (rows,):
        return part[:, None, None]
    if len(shape) >= 3 and shape[-3] == rows and shape[-2] == shape[-1] > 0:
        return part
    if len(shape) >= 3 and shape[-1] == rows and shape[-3] == shape[-2] > 0:
        return backend_for(part).xp.moveaxis(part, -1, -3)
    raise ValueError(f"csd must give a square matrix for each of {rows} frequencies, ({rows}, p, p); got {shape}")


def _folded(frequency: HostArray, real: Array, imag: Array) -> tuple[HostArray, Array, Array]:
    """The rows in any order, as those at rising f >= 0. A row at -f stands in where there is none at f."""
    backend, sizes = widest_backend(real, imag), abs(frequency).astype(float)
    order = np.argsort(sizes, kind="stable")
    signs = np.where(frequency[order] < 0, -1.0, 1.0)
    repeats = np.append(False, (np.diff(sizes[order]) <= 1e-9 * sizes[order][1:]) & (np.diff(signs) != 0))
    real = take(backend, backend.asarray(real), order, -3)
    imag = take(backend, backend.asarray(imag), order, -3) * backend.asarray(signs[:, None, None])
    if not is_traced(real, imag):
        _check_mirrored(sizes[order], to_host(real) + 1j * to_host(imag), np.flatnonzero(repeats))
    first = np.flatnonzero(~repeats)
    checks.whole("the number of the table's frequencies", len(first), 2)
    return sizes[order][first], take(backend, real, first, -3), take(backend, imag, first, -3)


def _check_mirrored(frequency: HostArray, matrices: HostArray, repeats: HostArray) -> None:
    roots = np.sqrt(abs(diagonal(np, matrices)))
    roots = roots[..., repeats, :] + 1e-6 * roots.max(-2, keepdims=True)
    gaps = abs(matrices[..., repeats, :, :] - matrices[..., repeats - 1, :, :])
    if (index := checks.first_false(gaps <= _MIRRORED * roots[..., None] * roots[..., None, :])) is not None:
        raise ValueError(
            f"csd at frequency {-frequency[repeats[index[-3]]]:.6g} must be the conjugate of that at the positive one,"
            f" since the signals are real; entry {index[-2:]} is not"
        )


def called(function: Callable[..., Any], frequency: HostArray) -> Kept:
    """The function's matrices. One matrix serves all frequencies."""
    with np.errstate(all="ignore"):
        parts = _parts(functions.call(function, frequency.copy()))
    if len(shape := checks.shape_of(parts[0])) == 2 and shape[0] == shape[1]:
        parts = [backend_for(part).xp.broadcast_to(part, (len(frequency), *shape)) for part in parts]
    real, imag = (_as_matrices(part, len(frequency)) for part in parts)
    return {"real": real, "imag": imag}


def tabulated(function: Callable[..., Any], frequency: HostArray, width: float) -> Kept:
    """At an FFT's bins of this ``width``. Where a formula breaks down at zero it gets its limit, or 0 at a pole."""
    parts = called(function, frequency)
    backend = widest_backend(*parts.values())
    xp, parts_at_zero = backend.xp, {name: backend.asarray(part[..., :1, :, :]) for name, part in parts.items()}
    sound = xp.all(xp.isfinite(parts_at_zero["real"]) & xp.isfinite(parts_at_zero["imag"]), axis=(-2, -1))
    if not is_traced(sound) and to_host(sound).all():
        return parts
    checks.refuse_gradient("csd(f) where it is not finite", *parts.values(), advice="give it a value at f = 0")
    try:
        near = called(function, _APPROACH * width)
    except (ValueError, TypeError, IndexError):  # It works only on its own grid.
        return parts
    limit = _limit(backend, backend.asarray(near["real"]))
    for name, value in (("real", limit), ("imag", xp.zeros_like(limit))):
        first = xp.where(sound[..., None, None], parts_at_zero[name], value)
        parts[name] = xp.concat([first, backend.asarray(parts[name])[..., 1:, :, :]], axis=-3)
    return parts


def _limit(backend: Backend, near: Array) -> Array:
    """The first of these matrices whose diagonal has settled, with zeros for the channels that never do."""
    xp, own = backend.xp, diagonal(backend.xp, near)
    with np.errstate(all="ignore"):
        size = xp.maximum(own[..., 1:, :], own[..., :1, :])
        settled = xp.isfinite(size) & (xp.abs(own[..., 1:, :] - own[..., :-1, :]) <= _SETTLED * size)
    first = xp.argmax(xp.sum(xp.astype(settled, xp.int32), axis=-1), axis=-1, keepdims=True)
    chosen = settled & (backend.count(settled.shape[-2]) == first)[..., None]
    both = chosen[..., :, None] & chosen[..., None, :]
    return xp.sum(xp.where(both, near[..., 1:, :, :], 0.0), axis=-3, keepdims=True)
