"""The Matérn family under its three names."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

from anynoise.core.checks import Range, real
from anynoise.core.types import ArrayLike, Positive, Spacing, SupportsArray, Value
from anynoise.models.base import Model
from anynoise.numerics.bessel_series import bessel_complement
from anynoise_backends import Array, Backend
from anynoise_backends.portable.gamma import log_gamma_ratio


def _matern_psd(backend: Backend, f: Array, ndim: int, nu: Array, scale: Value) -> Array:
    """The transform of the Matérn correlation whose Bessel argument is ``r / scale``."""
    xp = backend.xp
    decay = (nu + ndim / 2) * xp.log1p((math.tau * scale * f) ** 2)
    ratio = backend.elementwise(_log_gamma_ratio, nu, backend.asarray(ndim / 2))
    return (2 * math.sqrt(math.pi) * scale) ** ndim * xp.exp(ratio - decay)


def _log_gamma_ratio(backend: Backend, nu: Array, step: Array) -> Array:
    return log_gamma_ratio(backend.xp, nu, step)


class Matern(Model):
    """``variance · 2 (x/2)^ν K_ν(x) / Γ(ν)`` with ``x = sqrt(2ν) r / length``, as in scikit-learn.

    Parameters
    ----------
    nu : float or array
        The smoothness, above 0. It is `Exponential` at 0.5, and tends to `Gaussian`.
    length, variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> an.Matern(nu=1.5, length=2.0).covariance([0.0, 2.0]).round(6)
    array([1.      , 0.483358])
    """

    has_power_law = True
    _is_costly = True
    nu: Positive
    length: Positive
    variance: Positive = 1.0

    def __init__(self, nu: ArrayLike, length: ArrayLike, variance: ArrayLike = 1.0) -> None:
        super().__init__(nu=nu, length=length, variance=variance)

    def correlation(self, r: Array, backend: Backend) -> Array:
        nu, length = backend.asarray(self.nu), self.length
        return backend.bessel(nu, r * (backend.xp.sqrt(2 * nu) / length))

    def decorrelation(self, r: Array, backend: Backend) -> Array:
        nu, length = backend.asarray(self.nu), self.length
        return bessel_complement(backend, nu, r * (backend.xp.sqrt(2 * nu) / length))

    def unit_psd(self, f: Array, ndim: int, backend: Backend) -> Array:
        nu, length = backend.asarray(self.nu), self.length
        return _matern_psd(backend, f, ndim, nu, length / backend.xp.sqrt(2 * nu))


class VonKarman(Model):
    """A spectrum that is flat at low frequencies and a power law at high ones (Brown 1993).

    It is the Matérn model with ``ν = -(slope + 1) / 2``.

    Parameters
    ----------
    slope : float or array
        Log-log slope of the one-dimensional PSD, below -1.
    corr_length : float or array
        The integral of the correlation from 0 to infinity.
    variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> float(an.VonKarman(-5/3, corr_length=1.75).psd(0.0).round(9))
    3.5
    """

    has_power_law = True
    _is_costly = True
    slope: Annotated[Value, Range(high=-1)] = -5 / 3
    corr_length: Positive = 1.0
    variance: Positive = 1.0
    noise_floor: Value = 0.0
    """The variance of the white noise that `fit` set aside. It is no part of the model, and is not saved."""

    def __init__(self, slope: ArrayLike = -5 / 3, corr_length: ArrayLike = 1.0, variance: ArrayLike = 1.0) -> None:
        super().__init__(slope=slope, corr_length=corr_length, variance=variance)

    @classmethod
    def fit(
        cls,
        data: ArrayLike,
        spacing: Spacing = 1.0,
        *,
        ndim: int | None = None,
        pool: bool = False,
        noise_floor: bool | ArrayLike = False,
        band: Sequence[float | None] | SupportsArray | None = None,
        trend: int = 0,
    ) -> Self:
        """Fit a series, image or volume by the debiased Whittle likelihood.

        The result is compared with the data, and a `DataWarning` gives the size of any misfit and what to try.

        Parameters
        ----------
        data : array, or a pandas or xarray object
            NaN marks a missing sample.
        spacing : float, or one per axis
        ndim : int, optional
            How many trailing axes make one signal. By default all of them, less any leading axes
            along which neighbours are independent.
        pool : bool
            Fit one model to all the signals, not one to each.
        noise_floor : bool, float or array
            White noise in the data: True estimates its variance, and a number gives it. The result leaves it
            out and holds it as ``noise_floor``, so ``model + Nugget(model.noise_floor)`` is like the data.
        band : (low, high), optional
            Fit and check only these frequencies, in cycles per unit. None leaves an end open.
        trend : int
            The degree, at most 10, of the polynomial removed from each signal; 0 is its mean. The fit allows
            for the part of the noise that goes with it.

        Returns
        -------
        VonKarman
            With one set of parameters for each signal, unless they are pooled.

        Examples
        --------
        >>> import anynoise as an
        >>> series = an.generate(an.VonKarman(-2.0, corr_length=5.0), 4000, rng=0)
        >>> round(float(an.VonKarman.fit(series).slope))
        -2
        """
        # Imported here because it loads SciPy.
        from anynoise.fitting.von_karman import fit_von_karman

        *parameters, floor = fit_von_karman(cls, data, spacing, ndim, pool, noise_floor, band, trend)
        model = cls(*parameters)
        return cls._with(model, noise_floor=real("noise_floor", floor)) if floor.any() else model

    def _order_and_scale(self, backend: Backend) -> tuple[Array, Array]:
        nu = -(backend.asarray(self.slope) + 1) / 2
        ratio = backend.elementwise(_log_gamma_ratio, nu, backend.asarray(0.5))
        return nu, self.corr_length * backend.xp.exp(-ratio) / math.sqrt(math.pi)

    def correlation(self, r: Array, backend: Backend) -> Array:
        nu, scale = self._order_and_scale(backend)
        return backend.bessel(nu, r / scale)

    def decorrelation(self, r: Array, backend: Backend) -> Array:
        nu, scale = self._order_and_scale(backend)
        return bessel_complement(backend, nu, r / scale)

    def unit_psd(self, f: Array, ndim: int, backend: Backend) -> Array:
        return _matern_psd(backend, f, ndim, *self._order_and_scale(backend))


class Exponential(Model):
    """``variance · exp(-r / length)``.

    Parameters
    ----------
    length, variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> an.Exponential(length=[1.0, 2.0]).covariance(2.0).round(4)
    array([0.1353, 0.3679])
    """

    has_power_law = True
    length: Positive
    variance: Positive = 1.0

    def __init__(self, length: ArrayLike, variance: ArrayLike = 1.0) -> None:
        super().__init__(length=length, variance=variance)

    def correlation(self, r: Array, backend: Backend) -> Array:
        return backend.xp.exp(-r / self.length)

    def decorrelation(self, r: Array, backend: Backend) -> Array:
        return -backend.xp.expm1(-r / self.length)

    def unit_psd(self, f: Array, ndim: int, backend: Backend) -> Array:
        return _matern_psd(backend, f, ndim, backend.asarray(0.5), self.length)
