"""Fields that pass through a plane: a complex field across it at each frequency, and then the sum over frequencies.

Complex numbers are held as an axis of two, the real parts before the imaginary ones.
"""

from collections.abc import Sequence

from anynoise_backends.array_type import Array
from anynoise_backends.portable.base import BaseBackend


def _complex(backend: BaseBackend, real: Array, imaginary: Array) -> Array:
    xp = backend.xp
    kind = backend.complex_dtype
    return xp.astype(real, kind) + 1j * xp.astype(imaginary, kind)


def mixed(noise: Array, roots: Array) -> Array:
    """``noise`` (..., c, 2, rows, columns) times a matrix for each point, ``roots`` (..., c, c, rows, columns)."""
    total = roots[..., 0, None, :, :] * noise[..., :1, :, :, :]
    for j in range(1, roots.shape[-3]):
        total = total + roots[..., j, None, :, :] * noise[..., j : j + 1, :, :, :]
    return total


def planes(backend: BaseBackend, noise: Array, roots: Array, shape: Sequence[int]) -> Array:
    """The first ``shape`` points of the unnormalised inverse FFT of `mixed` noise over its last two axes.

    ``noise`` leads with (realisations, models, planes), and ``roots`` with (models, planes).
    """
    xp, parts = backend.xp, mixed(noise, roots)
    spectrum = _complex(backend, parts[..., 0, :, :], parts[..., 1, :, :])
    spectrum = backend.fft.ifft(spectrum, axis=-1, norm="forward")[..., : shape[1]]
    field = backend.fft.ifft(spectrum, axis=-2, norm="forward")[..., : shape[0], :]
    return xp.stack([xp.real(field), xp.imag(field)], axis=-3)


def real_columns(backend: BaseBackend, spectra: Array, length: int) -> Array:
    """The unnormalised inverse real FFT of each column: (..., bins, 2, columns) to (..., length, columns)."""
    xp = backend.xp
    # cuFFT does not promise to ignore the imaginary parts at zero and Nyquist.
    bins = backend.count(spectra.shape[-3])[:, None]
    imaginary = xp.where((bins > 0) & (2 * bins < length), spectra[..., 1, :], 0.0)
    return backend.fft.irfft(_complex(backend, spectra[..., 0, :], imaginary), n=length, axis=-2, norm="forward")
