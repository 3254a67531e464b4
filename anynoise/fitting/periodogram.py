"""The periodogram of measured records, and its exact expectation under a covariance.

The expectation accounts for aliasing, leakage, the taper, missing samples and the removal of a trend.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import scipy.fft

from anynoise.fitting.tapers import end_taper, gap_taper
from anynoise.numerics import grids
from anynoise.numerics.scaling import magnitude
from anynoise_backends import HostArray

_ROUNDING = 1e-15
_SLIGHT = 0.01
"""Of the expected power in any one bin."""


class Periodogram:
    """Of ``data`` (fits, records, *shape), with NaN for what is missing. A fit's records are added together.

    Each record loses a polynomial of degree ``trend``. Only frequencies above zero and within ``band`` are kept.

    Attributes
    ----------
    scale : (fits,)
        What the data was divided by. Powers and covariances here are those of the divided data.
    power : (fits, bins)
    frequency : (bins, axes)
        In cycles per unit.
    copies : (bins,)
        2 where a bin stands for its mirror image too, else 1.
    gain : (fits,)
        The power in each bin of white noise of variance 1.
    freedom : (fits,)
        About how many independent values the bins hold.
    lags : list of arrays
        The steps along each axis, on whose grid a covariance is given.
    """

    def __init__(
        self,
        data: HostArray,
        spacing: Sequence[float],
        trend: int = 0,
        band: tuple[float, float] = (0, np.inf),
        strong_taper: bool = False,
    ) -> None:
        self.records, self.shape, self.spacing = data.shape[1], data.shape[2:], tuple(spacing)
        self._axes = tuple(range(-len(self.shape), 0))
        self._doubled = [2 * size for size in self.shape]
        self.lags = [grids.wrapped_steps(size) for size in self._doubled]
        self._choose_bins(band)

        present = np.isfinite(data)
        self.has_gaps = not present.all()
        self._trend = trend
        # Records without gaps all have the same weights, so one stands for them.
        taper = functools.reduce(np.multiply.outer, [end_taper(size, strong_taper) for size in self.shape])
        around_gaps = np.array([gap_taper(records) for records in present]) if self.has_gaps else present[:, :1]
        self._weights = around_gaps * taper
        self._repeats = self.records // self._weights.shape[1]
        self._polynomials = _orthonormal_polynomials(self._weights, trend)

        size = magnitude(np, np.where(present, data, 0), tuple(range(1, data.ndim)))
        residual = self._detrended(np.where(present, data / size, 0), slice(None)) * present
        spread = magnitude(np, residual, tuple(range(1, data.ndim)))
        self.scale = (size * spread).ravel()
        # A second pass removes what rounding left of a large offset.
        self._residual = self._detrended(residual / spread, slice(None))
        self.power = (abs(self._transform(self._residual * self._weights)) ** 2).sum(1)
        squares = self._weights.reshape(len(data), -1) ** 2
        self.gain = self._repeats * squares.sum(1)
        self.freedom = self.copies.sum() * self.records * squares.mean(1) ** 2 / (squares**2).mean(1)

    def _choose_bins(self, band: tuple[float, float]) -> None:
        steps = [grids.wrapped_steps(size) for size in self.shape]
        steps[-1] = steps[-1][: self.shape[-1] // 2 + 1]
        cycles = grids.vectors(steps) / self.shape
        frequency = cycles / self.spacing
        radius = np.hypot.reduce(abs(frequency), axis=1)
        self._bins = np.flatnonzero((radius > 0) & (radius >= band[0] * (1 - 1e-9)) & (radius <= band[1] * (1 + 1e-9)))
        self._half_shape = tuple(map(len, steps))
        self.frequency, self.radius = frequency[self._bins], radius[self._bins]
        self.copies = np.where(np.isin(cycles[self._bins, -1], (0, 0.5)), 1, 2)

    def _transform(self, records: HostArray) -> HostArray:
        spectrum = scipy.fft.rfftn(records, axes=self._axes)
        return spectrum.reshape(*records.shape[: -len(self.shape)], -1)[..., self._bins]

    def _detrended(self, records: HostArray, fits: HostArray | slice) -> HostArray:
        for polynomial in self._polynomials[:, fits]:
            records = records - polynomial * (records * polynomial * self._weights[fits]).sum(self._axes, keepdims=True)
        return records

    @functools.cached_property
    def _overlap(self) -> HostArray:
        """The summed products of the weights of all pairs of samples at each lag."""
        squares = (abs(scipy.fft.rfftn(self._weights, self._doubled, axes=self._axes)) ** 2).sum(1)
        return self._repeats * scipy.fft.irfftn(squares, self._doubled, axes=self._axes)

    def expected(self, covariance: HostArray, fits: HostArray) -> HostArray:
        """The expectation of ``power[fits]``, from the covariance (len(fits), *grid) at `lags`.

        A constant added to the covariance changes nothing, so minus the variogram will do.
        """
        overlap = self._overlap[fits]
        # What is common to the whole window went with the mean.
        common = (covariance * overlap).sum(self._axes, keepdims=True) / overlap.sum(self._axes, keepdims=True)
        covariance = covariance - common
        lagged = covariance * overlap
        for axis in self._axes:
            lagged = np.add(*np.split(lagged, 2, axis))
        spectrum = scipy.fft.rfftn(lagged, axes=self._axes).real.reshape(len(fits), -1)
        least = _ROUNDING * spectrum.max(1, keepdims=True)
        spectrum = spectrum[:, self._bins]
        if (changed := self._detrending_matters(covariance, spectrum, fits)).any():
            spectrum[changed] += self._change_by_detrending(covariance[changed], fits[changed])
        return np.maximum(spectrum, least)

    def _detrending_matters(self, covariance: HostArray, spectrum: HostArray, fits: HostArray) -> HostArray:
        """For each fit. A bare mean counts only where the correlation is long, and it triples the cost."""
        if self._trend:
            return np.ones(len(fits), bool)
        # The samples' covariance with the mean varies by about what is left at the farthest lag.
        uneven = abs(covariance[(slice(None), *self.shape)])
        return (uneven[:, None] * self._power_of_constant[fits] > _SLIGHT * spectrum).any(1)

    @functools.cached_property
    def _power_of_constant(self) -> HostArray:
        return self._repeats * (abs(self._transform(self._weights)) ** 2).sum(1)

    def _change_by_detrending(self, covariance: HostArray, fits: HostArray) -> HostArray:
        """With the record's transform X and its trend's T, the expectation of |T|² - 2 Re(X T*)."""
        weighted = self._polynomials[:, fits] * self._weights[fits]
        with_samples = self._times_covariance(covariance, weighted)
        flat_shape = (*weighted.shape[:3], -1)
        among = np.einsum("ifrn,jfrn->ijfr", weighted.reshape(flat_shape), with_samples.reshape(flat_shape))
        shapes = self._transform(weighted)
        change = np.einsum("ijfr,jfrk->ifrk", among, shapes) - 2 * self._transform(with_samples * self._weights[fits])
        return self._repeats * (change * shapes.conj()).real.sum((0, 2))

    def _times_covariance(self, covariance: HostArray, records: HostArray) -> HostArray:
        """The covariance matrix of each fit times ``records`` (..., fits, records, *shape)."""
        response = scipy.fft.rfftn(covariance, axes=self._axes).real[:, None]
        spectrum = scipy.fft.rfftn(records, self._doubled, axes=self._axes) * response
        return scipy.fft.irfftn(spectrum, self._doubled, axes=self._axes)[(..., *map(slice, self.shape))]

    def _further_terms(self, degree: int) -> tuple[HostArray, HostArray]:
        """Weights that measure each term of a trend of ``degree`` that is still there, and its power (terms, fits)."""
        weighted = _orthonormal_polynomials(self._weights, degree)[len(self._polynomials) :] * self._weights
        return weighted, np.array([((term * self._residual).sum(self._axes) ** 2).sum(-1) for term in weighted])

    def trend_shares(self, degree: int) -> HostArray:
        """The share of the variance (terms, fits) in each term of a trend that is higher than the one removed."""
        return self._further_terms(degree)[1] / (self._weights * self._residual**2).sum((1, *self._axes))

    def trend_ratios(self, covariance: HostArray, degree: int) -> HostArray:
        """The power of each such term over its expectation."""
        weighted, power = self._further_terms(degree)
        expected = [(term * self._times_covariance(covariance, term)).sum((1, *self._axes)) for term in weighted]
        return power / np.maximum(self._repeats * np.array(expected), 1e-200)

    def eigenvalues(self, covariance: HostArray, fit: int, gains: HostArray) -> tuple[float, float]:
        """``power[fit] @ (gains * copies)`` is a sum of squared normal values, each times an eigenvalue.

        Returns estimates of the sum of the eigenvalues' squares, and of the largest. Gaps and leakage tie
        the bins together, which makes both far larger than for independent bins.
        """
        fits, weights = np.array([fit]), self._weights[fit : fit + 1]
        response = np.zeros(self._half_shape)
        response.flat[self._bins] = np.sqrt(gains * np.prod(self.shape))

        def filtered(records: HostArray) -> HostArray:
            return scipy.fft.irfftn(scipy.fft.rfftn(records, axes=self._axes) * response, self.shape, axes=self._axes)

        def times_matrix(records: HostArray) -> HostArray:
            records = weights * self._detrended(filtered(records), fits)
            return filtered(weights * self._detrended(self._times_covariance(covariance[None], records), fits))

        # Random probes give the sum of squares, and power iteration from the last gives the largest.
        random = np.random.default_rng(0)
        squares = []
        for _ in range(6):
            probe = times_matrix(random.standard_normal((1, *weights.shape[1:])))
            squares.append(np.vdot(probe, probe))
        for _ in range(3):
            probe = times_matrix(probe / np.linalg.norm(probe))
        largest = float(np.linalg.norm(probe))
        return self._repeats * max(float(np.mean(squares)), largest**2), largest


def _orthonormal_polynomials(weights: HostArray, degree: int) -> HostArray:
    """(terms, *weights.shape), under each record's weights. A term that a record cannot show is zero."""
    shape = weights.shape[2:]
    axes = tuple(range(-len(shape), 0))
    along = [np.polynomial.legendre.legvander(np.linspace(-1, 1, size), degree).T for size in shape]
    terms: list[HostArray] = []
    for powers in sorted(itertools.product(range(degree + 1), repeat=len(shape)), key=sum):
        if sum(powers) > degree:
            break
        term = functools.reduce(np.multiply.outer, [table[power] for table, power in zip(along, powers, strict=True)])
        before = (weights * term**2).sum(axes, keepdims=True)
        # Twice, because one pass of Gram and Schmidt's method leaves too much rounding.
        for earlier in 2 * terms:
            term = term - earlier * (weights * earlier * term).sum(axes, keepdims=True)
        after = (weights * term**2).sum(axes, keepdims=True)
        terms.append(term / np.sqrt(np.where(after > 1e-20 * before, after, np.inf)))
    return np.stack(terms)
