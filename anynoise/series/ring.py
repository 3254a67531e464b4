"""Very many variables on a ring, without a matrix."""

from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.plan import Block, Plan, named_axes
from anynoise.generator.tables import Tables
from anynoise.numerics import periodic
from anynoise.numerics.arrays import take
from anynoise.numerics.grids import wrapped_steps
from anynoise.numerics.levinson import lattice_taps
from anynoise.numerics.scaling import power_of_two
from anynoise.series.autoregressive import warn_of_drift
from anynoise.series.lag_pair import unattainable
from anynoise.series.multivariate import as_signs, exponential_pair, resized_series
from anynoise_backends import Array, Backend, is_traced, to_host, widest_backend

MOST_VARIABLES = 1 << 28
_SETUP_ROWS = 12
"""About how many arrays of p values set-up holds at once for each model."""


class Ring(Generator):
    """A `Multivariate` series whose covariances depend only on the distance round a ring of p variables.

    Each Fourier mode is its own first-order autoregression (Preisendorfer's Appendix C), so the cost
    grows as p log p.

    Parameters
    ----------
    lag0, lag1 : array (..., p)
        The first rows of the matrices. Entries d and p - d must be equal, and p is at most 2**28.
    length : int
    mean : float or array (..., p)

    Examples
    --------
    >>> import anynoise as an
    >>> an.Ring.parametric(100_000, mu=0.5, kappa_a=0.5, kappa_b=0.5, length=4).sample(rng=0).shape
    (4, 100000)
    """

    _static = ("length",)
    lag0: Any
    lag1: Any
    length: int
    mean: Any
    _unit_amplitude: Array

    def __init__(self, lag0: Any, lag1: Any, length: int, mean: Any = 0.0) -> None:
        for size in checks.shape_of(lag0)[-1:]:
            checks.whole("the number of variables", size, 0, MOST_VARIABLES)
        self._set(
            lag0=checks.parameter("lag0", lag0),
            lag1=checks.parameter("lag1", lag1),
            mean=checks.parameter("mean", mean),
        )
        self._set(length=checks.sizes(length, [1], "length")[0])
        shapes = {name: checks.shape_of(getattr(self, name)) for name in ("lag0", "lag1", "mean")}
        if shapes["lag0"][-1:] < (1,) or shapes["lag0"][-1:] != shapes["lag1"][-1:]:
            raise ValueError(
                f"lag0 and lag1 must both end with an axis of p values; got {shapes['lag0']} and {shapes['lag1']}"
            )
        # A traced mean leaves concrete rows their float64.
        backend, full = widest_backend(self.lag0, self.lag1), checks.broadcast(**shapes)
        xp, p = backend.xp, full[-1]
        checks.fits_in_memory(backend, (_SETUP_ROWS, *full))
        m, k = (xp.broadcast_to(backend.asarray(row), full) for row in (self.lag0, self.lag1))
        variance, slack = checks.within("lag0[0]", m[..., 0], checks.POSITIVE)[..., None], 100 * backend.eps
        scale = power_of_two(xp, xp.sqrt(variance))
        m, k, variance = (values / scale / scale for values in (m, k, variance))
        for name, row in (("lag0", m), ("lag1", k)):
            gap = xp.abs(row - take(backend, row, -np.arange(p) % p)) / variance
            variance = variance + 0 * xp.sum(
                checks.within(f"|{name}[d] - {name}[p - d]| / variance", gap, checks.Range(0, 1e-6, "[]")),
                axis=-1,
                keepdims=True,
            )
        power, lagged = (xp.real(backend.fft.rfft(row)) / p for row in (m, k))
        floor = slack * xp.max(power, axis=-1, keepdims=True)
        good = xp.all(xp.abs(lagged) <= power + floor, axis=-1)
        if not is_traced(good) and (index := checks.first_false(good)) is not None:
            _explain(checks.at_index(index), *(to_host(array)[index] for array in (power, lagged, floor, scale)))
        rho = xp.clip(lagged / xp.where(power > floor, power, xp.inf), -1.0, 1.0)
        if backend.precision == "float32":
            # Modes that are lost in rounding can still hold most of a slow series' steps, so they must not be white.
            rho = xp.where(power > floor, rho, k[..., :1] / variance)
        amplitude = periodic.amplitude(backend, power + 0 * variance, [p])
        amplitude = checks.nan_unless(good, amplitude)
        self._set(
            shape=checks.sizes((self.length, p)), _unit_amplitude=periodic.unit_amplitude(backend, amplitude, [p])
        )
        own = widest_backend(self.mean)
        tables = {
            "taps": lattice_taps(xp, -rho[..., None], xp.ones_like(rho)),
            "amplitude": amplitude * scale,
            "mean": own.xp.broadcast_to(own.asarray(self.mean), full)[..., None, :],
        }
        modes, axes = (p // 2 + 1, 2), named_axes(("time", "variable"))
        self._adopt(Plan((self.length, *modes), tables, batch_shape=full[:-1], state_shape=modes, axes=axes))

    @classmethod
    def parametric(cls, p: int, mu: Any, kappa_a: Any, kappa_b: Any, length: int, *, signs: Any = None) -> "Ring":
        """`Multivariate.parametric` with distances round the ring; ``signs`` has one for each, 0 to p // 2."""
        checks.fits_in_memory(widest_backend(), (_SETUP_ROWS, checks.whole("p", p, 1, MOST_VARIABLES)))
        distance = abs(wrapped_steps(p))
        signs = as_signs(np.ones(p // 2 + 1) if signs is None else signs)
        if signs.shape != (p // 2 + 1,) or signs[0] != 1:
            raise ValueError(f"signs must be {p // 2 + 1} signs, one for each distance, starting with 1")
        return cls(*exponential_pair(distance, signs[distance], mu, kappa_a, kappa_b), length)

    def describe(self) -> Description:
        def first(p: int) -> tuple[Array, Array]:
            distance = abs(np.arange(p)[:, None] - np.arange(p))
            return to_host(self.lag0)[..., distance], to_host(self.lag1)[..., distance]

        return Description(lag_covariances=first)

    def resized(self, shape: tuple[int, ...]) -> "Ring":
        return resized_series(self, shape)

    def expectation(self, backend: Backend) -> Array:
        return backend.asarray(self.tables["mean"])

    def unit_tables(self, backend: Backend) -> Tables:
        return {**self.tables, "amplitude": self._unit_amplitude, "mean": 0 * self.tables["mean"]}

    def check_precision(self, backend: Backend, steps: float) -> None:
        if steps * backend.eps > 0.02 and not is_traced(self.tables["taps"]):
            warn_of_drift(backend, steps, to_host(self.tables["taps"])[..., :1])

    def recur(self, block: Block) -> tuple[Array, Array]:
        backend, tables, noise, out, position, state = block[:6]
        xp, (count, models, steps, bins, _) = backend.xp, noise.shape
        series = models * bins * 2
        by_mode = xp.reshape(xp.moveaxis(backend.read(noise), 2, -1), (count, series, steps, 1))
        taps = xp.reshape(xp.broadcast_to(tables["taps"][:, :, None, :], (models, bins, 2, 3)), (series, 1, 3))
        before = None if state is None else xp.reshape(state, (count, series, 1, 1))
        modes, after = backend.lattice(by_mode, taps, before, position)
        spectra = xp.moveaxis(xp.reshape(modes, (count, models, bins, 2, steps)), -1, 2)
        values = backend.fourier(spectra, tables["amplitude"], self.shape[1:], self.shape[1:], out)
        values += tables["mean"]
        return values, None if state is None else xp.reshape(after, state.shape)


def _explain(where: str, power: Array, lagged: Array, floor: Array, scale: Array) -> None:
    if (power < -floor).any():
        least = power.min() * scale[0] ** 2
        raise ValueError(
            f"lag0{where} must be positive semidefinite; its mode {power.argmin()} has variance {least:.3g}"
        )
    raise ValueError(unattainable(float((abs(lagged) / np.maximum(power, floor)).max()), where))
