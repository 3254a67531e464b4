"""Real fields from complex white noise on half of the frequencies."""

from collections.abc import Sequence

import numpy as np

from anynoise_backends.array_type import Array, HostArray
from anynoise_backends.portable.base import BaseBackend


def paired_bins(size: int) -> HostArray:
    """Which bins of a real FFT stand for a pair of frequencies: all but zero and Nyquist."""
    return 2 * np.arange(size // 2 + 1) % size != 0


def fourier(backend: BaseBackend, noise: Array, amplitude: Array, sizes: Sequence[int], shape: Sequence[int]) -> Array:
    """The first ``shape`` points of the unnormalised inverse real FFT of ``amplitude * noise``.

    ``amplitude`` is (models, *sizes[:-1], sizes[-1] // 2 + 1), and ``noise`` is (realisations,
    models, ..., *those bins, 2) for the real and imaginary parts.
    """
    xp = backend.xp
    complex_type = backend.complex_dtype
    amplitude = amplitude[(slice(None), *[None] * (noise.ndim - amplitude.ndim - 2), ...)]
    real, imaginary = (xp.astype(noise[..., part] * amplitude, complex_type) for part in (0, 1))
    spectrum = inverse_leading(backend, real + 1j * imaginary, shape)
    # cuFFT does not promise to ignore the imaginary parts at zero and Nyquist.
    paired = backend.asarray(paired_bins(sizes[-1]), xp.bool)
    spectrum = xp.where(paired, spectrum, xp.astype(xp.real(spectrum), complex_type))
    return backend.fft.irfft(spectrum, n=sizes[-1], norm="forward")[..., : shape[-1]]


def inverse_leading(backend: BaseBackend, spectrum: Array, shape: Sequence[int], **options: bool) -> Array:
    """Invert every axis but the last, cropping after each so that the next has less to do."""
    for axis, size in enumerate(shape[:-1], start=spectrum.ndim - len(shape)):
        spectrum = backend.fft.ifft(spectrum, axis=axis, norm="forward", **options)
        spectrum = spectrum[(*[slice(None)] * axis, slice(size), ...)]
    return spectrum
