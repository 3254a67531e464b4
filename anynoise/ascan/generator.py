"""Ultrasonic noise with chosen neighbour correlations, spectrum and peaks."""

import math
from typing import Any, Self

import numpy as np

from anynoise.ascan import calibration as scan_calibration
from anynoise.ascan import measures
from anynoise.ascan import synthesis as scan_synthesis
from anynoise.ascan.calibration import Corrections
from anynoise.ascan.correlation_chains import chain_tables
from anynoise.ascan.correlations import Correlations, as_correlations
from anynoise.core import checks
from anynoise.generator.base import Generator
from anynoise.generator.description import Description, ScanTargets
from anynoise.generator.plan import Block, Plan, Tuning, named_axes
from anynoise.generator.tables import Tables, map_tables
from anynoise.numerics import periodic
from anynoise.numerics.arrays import cells, interpolate
from anynoise_backends import Array, Backend, widest_backend
from anynoise_backends.portable.extremes import largest

_MOST_SIGNALS = 1 << 28


class AScan(Generator):
    """A line scan ``(n, t)`` or a raster ``(n, m, t)`` of acoustic noise.

    Parameters
    ----------
    spectrum : array (..., bins)
        The average magnitude spectrum, evenly spaced from 0 to Nyquist; ``t // 2 + 1`` values are the
        real FFT's bins. Its scale does not matter.
    correlations : Correlations, float, (mean, spread), measured values or a ``scipy.stats`` distribution
        Between neighbours along the line or the rows.
    shape : (n, t) or (n, m, t)
        At most 268,435,456 signals of 4 to 4,194,304 samples.
    column_correlations : optional
        Between neighbours in a column, if they differ.
    peaks : float or array (..., k), optional
        Measured peak magnitudes about ``mean``, or their average. By default the noise has a mean square of 1.
    peak_scaling : "map" or "mean"
        Scale each signal so that the peaks have the measured distribution, or all alike, as the paper
        does, so that they have its mean.
    calibration : dict, optional
        Another generator's ``calibration``, to hold fixed. By default it is found by simulation, for at
        most 16,384 models.
    mean : float or array
        Added to the noise, broadcasting against ``(*batch_shape, *shape)``: an offset, one for each
        channel, or a signal common to all.

    References
    ----------
    R. Cepel, L. Thombs, D. Ho and S. P. Neal (2006), Statistical analysis and computer generation of
    spatially correlated acoustic noise, AFRL-ML-WP-TP-2006-499.

    Examples
    --------
    >>> import anynoise as an
    >>> gen = an.AScan.from_pulse(10e6, 6e6, 100e6, mean=0.5, spread=0.15, shape=(20, 20, 51))
    >>> round(float(an.ascan.row_correlations(gen.sample(10, rng=0)).mean()), 1)
    0.5
    """

    _static = ("peak_scaling",)
    spectrum: Any
    correlations: Correlations
    column_correlations: Correlations | None
    peaks: Any
    peak_scaling: str
    calibration: Any
    mean: Any

    def __init__(
        self,
        spectrum: Any,
        correlations: Any,
        shape: Any,
        *,
        column_correlations: Any = None,
        peaks: Any = None,
        peak_scaling: str = "map",
        calibration: Any = None,
        mean: Any = 0.0,
    ) -> None:
        shape = _checked_shape(shape)
        self._set(
            spectrum=checks.parameter("spectrum", spectrum, checks.NOT_NEGATIVE),
            correlations=as_correlations(correlations),
            shape=shape,
            column_correlations=None if column_correlations is None else as_correlations(column_correlations),
            peaks=None if peaks is None else checks.parameter("peaks", peaks, checks.POSITIVE),
            peak_scaling=checks.choice("peak_scaling", peak_scaling, ("map", "mean")),
            calibration=None if calibration is None else {k: checks.parameter(k, v) for k, v in calibration.items()},
            mean=checks.parameter("mean", mean),
        )
        mean_shape = _mean_shape(self.mean, shape)
        backend = self.set_up_backend()
        xp, wanted = backend.xp, self._wanted(backend)
        batch = checks.broadcast(**{name: value.shape[:-1] for name, value in wanted.items()})
        if calibration is None:
            self._set(
                calibration=scan_calibration.calibrate(backend, wanted, batch, self._scan_tables, self._grid, shape[-1])
            )
        batch = checks.broadcast(parameters=batch, mean=mean_shape[: -len(shape)])
        wanted = {name: xp.broadcast_to(value, (*batch, value.shape[-1])) for name, value in wanted.items()}
        found = map_tables(backend.asarray, self.calibration)
        sizes = {name: found[name].shape[-1:] for name in sorted(found) if name != "gain"}
        needed = {
            "columns": wanted["columns"].shape[-1:],
            "filter": wanted["spectrum"].shape[-1:],
            "rows": wanted["rows"].shape[-1:],
        }
        if sizes != needed or checks.shape_of(found.get("gain"))[-1:] < (2,):
            raise ValueError("calibration must come from an AScan with the same signal length and kind of correlations")
        tables = self._scan_tables(backend, wanted, found)
        if not isinstance(self.mean, float) or self.mean:
            tables["mean"] = xp.broadcast_to(backend.asarray(self.mean), (*batch, *mean_shape[-len(shape) :]))
        gain = cells(xp, xp.broadcast_to(found["gain"], (*batch, found["gain"].shape[-1])))[..., None, :, :]
        noise_size = scan_synthesis.noise_size(self._grid, shape[-1])
        # The tuned solve takes 16 scans side by side.
        self._set(tuning=Tuning(noise_size, signals_together=16 if noise_size < 1 << 19 else 1))
        axes = named_axes(("row", "column", "time") if len(shape) == 3 else ("position", "time"))
        self._adopt(Plan((noise_size,), {"gain": gain, **tables}, batch_shape=batch, axes=axes))

    @classmethod
    def from_pulse(
        cls,
        centre_frequency: Any,
        bandwidth: Any,
        sample_rate: float,
        mean: Any,
        spread: Any,
        shape: Any,
        **options: Any,
    ) -> "AScan":
        """Without measurements: a Gaussian band, ``bandwidth`` wide at -6 dB, and the correlations' moments."""
        spectrum = measures.pulse_spectrum(centre_frequency, bandwidth, sample_rate, _checked_shape(shape)[-1])
        return cls(spectrum, Correlations.from_moments(mean, spread), shape, **options)

    @classmethod
    def fit(
        cls,
        measured: Any,
        shape: Any = None,
        *,
        stride: int = 1,
        kind: str = "empirical",
        conditional: str = "copula",
        peak_scaling: str = "map",
        mean: Any = "overall",
    ) -> "AScan":
        """Match gated scans ``(n, t)`` or ``(n, m, t)``, or a list of them; by default in the first one's shape.

        ``stride`` takes the correlations that many positions apart; ``kind`` and ``conditional`` are those
        of `Correlations.fit`. ``mean`` is the part that is not noise: one ``"overall"`` offset, one for each
        ``"channel"``, a common ``"signal"``, or the known value.

        It warns of constant signals, which it leaves out, of clipping, and of data that the fit does not match.
        """
        from anynoise.ascan import fit as scan_fit
        from anynoise.ascan import review as scan_check

        scans, stride = scan_fit.as_scans(measured), checks.whole("stride", stride, 1)
        shape = _checked_shape(scans[0].shape if shape is None else shape)
        fixed, noise = scan_fit.split_mean(scans, mean)
        statistics = scan_fit.measure_scans(noise, stride, kind, conditional)
        generator = cls(**statistics, shape=shape, peak_scaling=peak_scaling, mean=fixed)
        scan_check.check_clipping(scans)
        scan_check.check_fit(generator, noise, stride)
        return generator

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed, calibrated afresh unless ``calibration`` is among them."""
        if not changes:
            return self
        if changes.keys() == {"mean"}:
            return super().replace(**changes)
        if "shape" in changes and "spectrum" not in changes:
            changes["spectrum"] = self._spectrum_for(
                widest_backend(self.spectrum), _checked_shape(changes["shape"])[-1], self.shape[-1]
            )
        return super().replace(**{"calibration": None, **changes})

    @property
    def _grid(self) -> tuple[int, int]:
        return (1, self.shape[0]) if len(self.shape) == 2 else (self.shape[0], self.shape[1])

    def _directions(self) -> dict[str, Correlations]:
        return {"rows": self.correlations, "columns": self.column_correlations or self.correlations}

    def _spectrum_for(self, backend: Backend, length: int, own_length: int) -> Array:
        if checks.shape_of(self.spectrum)[-1:] < (2,):
            raise ValueError(f"spectrum must have a last axis of 2 or more; got shape {checks.shape_of(self.spectrum)}")
        bins = self.spectrum.shape[-1]
        knots = np.fft.rfftfreq(own_length) if bins == own_length // 2 + 1 else np.linspace(0, 0.5, bins)
        wanted = np.minimum(np.fft.rfftfreq(length), knots[-1])
        return interpolate(backend, backend.asarray(knots), backend.asarray(self.spectrum), backend.asarray(wanted))

    def _wanted(self, backend: Backend) -> dict[str, Array]:
        # A concrete spectrum is brought to 1 in float64, even beside traced parameters.
        xp, own = backend.xp, widest_backend(self.spectrum)
        spectrum = self._spectrum_for(own, self.shape[-1], self.shape[-1])
        highest = checks.within(
            "the spectrum's largest value above zero frequency",
            largest(own.xp, spectrum[..., 1:]),
            checks.POSITIVE,
        )
        wanted = {"spectrum": backend.asarray(spectrum / highest[..., None])}
        for name, distribution in self._directions().items():
            wanted[name] = backend.asarray(distribution.quantiles)
            wanted[f"persistence of {name}"] = backend.asarray(distribution.persistence)[..., None]
        if self.peaks is not None:
            peaks = backend.asarray(self.peaks)
            if peaks.ndim and self.peak_scaling == "map":
                wanted["peaks"] = peaks
            else:
                wanted["mean_peak"] = xp.mean(peaks, axis=-1, keepdims=True) if peaks.ndim else peaks[None]
        return wanted

    def _scan_tables(self, backend: Backend, wanted: dict[str, Array], corrections: Corrections) -> Tables:
        amplitude = periodic.amplitude(backend, (wanted["spectrum"] * corrections["filter"]) ** 2, self.shape[-1:])
        tables: Tables = {"amplitude": periodic.unit_amplitude(backend, amplitude, self.shape[-1:])}
        for name, distribution in self._directions().items():
            targets = backend.xp.clip(wanted[name] + corrections[name], -1.0, 1.0)
            conditional = None if distribution.conditional is None else backend.asarray(distribution.conditional)
            tables[name] = chain_tables(backend, targets, wanted[f"persistence of {name}"][..., 0], conditional)
        return tables

    def describe(self) -> Description:
        spectrum = self._spectrum_for(widest_backend(self.spectrum), self.shape[-1], self.shape[-1])
        return Description(scans=ScanTargets(spectrum, self.correlations.quantiles, self.peaks, self.mean))

    def synthesize(self, block: Block) -> Array:
        backend, tables, noise, out = block[:4]
        scans, peaks = scan_synthesis.solve_scans(backend, tables, noise, self._grid, self.shape[-1], out)
        scans *= scan_synthesis.peak_gain(backend, tables["gain"], peaks)
        scans = backend.xp.reshape(scans, (*noise.shape[:2], *self.shape))
        if "mean" in tables:
            scans += tables["mean"]
        return scans


def _checked_shape(shape: Any) -> tuple[int, ...]:
    sizes = checks.sizes(shape, [2, 3])
    checks.whole("the last axis of shape", sizes[-1], measures.SHORTEST, measures.LONGEST)
    checks.whole("the number of signals in shape", math.prod(sizes[:-1]), most=_MOST_SIGNALS)
    return sizes


def _mean_shape(mean: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    """With at least a scan's axes."""
    own = np.broadcast_shapes(checks.shape_of(mean), (1,) * len(shape))
    if any(size not in (1, full) for size, full in zip(own[-len(shape) :], shape, strict=True)):
        raise ValueError(f"mean must broadcast against the shape {shape}; got shape {checks.shape_of(mean)}")
    return own
