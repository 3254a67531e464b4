"""Several channels from their cross-spectral matrix."""

from collections.abc import Callable, Sequence
from typing import Any, Self, get_args

import numpy as np

from anynoise.core import checks
from anynoise.core.frozen import numbers_in
from anynoise.core.types import ArrayLike, Real, Shape, Spacing, Value
from anynoise.fields.cross import filters, forms, mixing, synthesis
from anynoise.fields.cross.mixed import MixedNoise
from anynoise.fields.cross.wanted import Wanted
from anynoise.fields.psd_power import Interpolation
from anynoise.generator.plan import Axis, Plan, Whitened
from anynoise.generator.tables import Tables, map_tables, spread_tables
from anynoise.numerics import periodic as rings
from anynoise.series.multivariate import resized_series
from anynoise.series.state_space import StateSpace, check_bursts, envelope_tables
from anynoise_backends import Array, Backend, is_traced, to_host, widest_backend

_TOLERANCE, _BINS_A_FITTED_BAND = 0.02, 32
_FAR_LONGER = 16


class CrossSpectral(MixedNoise):
    """Series ``(length, p)`` with given spectra, coherences and phases. They are periodic unless ``periodic=False``.

    Entry (i, j) of the matrix is what ``scipy.signal.csd(x_i, x_j)`` estimates. If channel j follows channel i by τ,
    its phase is -2π f τ. It warns if a variance is more than 5% from a table's integral, or a function's up to Nyquist.

    Parameters
    ----------
    csd
        Hermitian and positive semidefinite matrices, which may be singular. Leading axes are a batch. One of:

        - a function from n frequencies, in cycles per unit, to (n, p, p). A channel with a pole at 0 gets no power
          at 0;
        - a table ``(frequency, matrices)``, zero outside its range, with matrices (n, p, p) or (p, p, n). It may have
          negative frequencies too, in any order;
        - ``{"real": ..., "imag": ...}``, with a table's ``"frequency"`` or else at the FFT's bins, as they are kept.
    length : int
    spacing : float
    one_sided : bool
        The matrices hold the whole power at positive frequencies, as SciPy's do by default.
    interpolation : "linear" or "log"
        How a table's densities are joined. Its phases turn evenly between rows, by up to 0.4 of a turn.
    delays : array (..., p), optional
        A further delay of each channel, in the spacing's units.
    mean : float or array (..., p)
    names : sequence of str, optional
        Of the channels, for files and reports.
    periodic : bool
        If true, each of the FFT's frequencies gets its matrix exactly, and a delay wraps round. If false, white noise
        goes through a filter: nothing wraps round, and the generator streams.
    taps : int, optional
        The filter's length; by default the first power of two that meets ``tolerance``.
    tolerance : float
        Of the filter's mean error in any entry, over the root of the product of the two densities. The worst band
        that the length resolves may be off by five times as much. It warns beyond either. 1 accepts whatever the bins
        or the taps deliver, with no warning.
    bursts : StateSpace, optional
        An envelope on the filter's white noise, as in `StateSpace`.

    Attributes
    ----------
    variance : array (..., p)
        That which is delivered.

    References
    ----------
    M. Shinozuka and C.-M. Jan (1972), Digital simulation of random processes and its applications, Journal of Sound
    and Vibration 25, 111-128.

    Examples
    --------
    >>> import numpy as np, anynoise as an
    >>> x = an.CrossSpectral(lambda f: np.ones((len(f), 2, 2)), 100, delays=[0, 3]).sample(rng=0)
    >>> np.allclose(x[3:, 1], x[:-3, 0])
    True
    """

    _static = ("length", "spacing", "one_sided", "interpolation", "names", "periodic", "taps", "tolerance")
    csd: forms.Kept
    length: int
    spacing: float
    one_sided: bool
    interpolation: Interpolation
    delays: Value | None
    mean: Real
    names: tuple[str, ...] | None
    periodic: bool
    taps: int | None
    tolerance: float
    bursts: StateSpace | None
    variance: Array

    def __init__(
        self,
        csd: forms.CsdLike,
        length: Shape,
        spacing: Spacing = 1.0,
        *,
        one_sided: bool = False,
        interpolation: Interpolation = "linear",
        delays: ArrayLike | None = None,
        mean: ArrayLike = 0.0,
        names: Sequence[str] | None = None,
        periodic: bool = True,
        taps: int | None = None,
        tolerance: float = _TOLERANCE,
        bursts: StateSpace | None = None,
    ) -> None:
        (steps,), (step,) = checks.sizes(length, [1], "length"), checks.spacings(spacing, 1)
        one_sided, periodic = checks.switch("one_sided", one_sided), checks.switch("periodic", periodic)
        log = checks.choice("interpolation", interpolation, get_args(Interpolation)) == "log"
        lags = None if delays is None else checks.parameter("delays", delays)
        tolerance = checks.number("tolerance", tolerance, checks.POSITIVE)
        if periodic and (taps is not None or bursts is not None):
            raise ValueError(
                "taps and bursts belong to the filter of signals that are not periodic; give periodic=False"
            )
        check_bursts(bursts)
        function = csd if callable(csd) else None
        table = None if callable(csd) else forms.kept(csd, one_sided)

        def wanted_for(size: int) -> Wanted:
            matrices = table or _tabulated(function, size, step)
            _check_channels(matrices, delays=lags)
            return Wanted(widest_backend(*matrices.values(), lags), matrices, function, step, one_sided, log, lags)

        if taps is not None:
            taps = checks.whole("taps", taps, filters.FEWEST_TAPS)
        elif not periodic:
            taps = filters.fewest_taps(wanted_for, steps, tolerance, steps)
        # Kept out of pickles and pytrees, which a lambda would break.
        self._cache["function"] = function
        super().__init__(
            csd=wanted_for(taps or steps).csd,
            length=steps,
            spacing=step,
            one_sided=one_sided,
            interpolation=interpolation,
            delays=lags,
            mean=mean,
            names=None if names is None else tuple(map(str, [names] if isinstance(names, str) else names)),
            periodic=periodic,
            taps=taps,
            tolerance=tolerance,
            bursts=bursts,
        )

    @classmethod
    def fit(
        cls,
        data: ArrayLike | tuple[Any, ...],
        length: Shape | None = None,
        spacing: Spacing | None = None,
        *,
        names: Sequence[str] | None = None,
        periodic: bool = False,
    ) -> Self:
        """Measure the means and the cross-spectra of a record.

        The spectra are smooth in log-frequency, except where the record shows lines, peaks or delays. Coherence that
        chance explains is taken out, and the covariance at lag 0 is the record's. It warns of a variance, spectrum or
        coherence that it misses.

        Parameters
        ----------
        data : array (steps, p), `read`'s result, or a pandas or xarray table
            NaN marks a missing cell, and gaps in a time index are kept.
        length, spacing, names : optional
            By default the record's.
        periodic : bool
            A record is not, so by default the signals are not either.

        Examples
        --------
        >>> import numpy as np, anynoise as an
        >>> source, noise = an.normal((2, 8005), rng=0)
        >>> fitted = an.CrossSpectral.fit(np.stack([source[5:], source[:-5] + noise[5:]], axis=1))
        >>> int(fitted.covariance(np.arange(20))[:, 1, 0].argmax())
        5
        """
        # It needs SciPy, which is slow to import.
        from anynoise.fields.cross.fitting.record import Record

        periodic, record = checks.switch("periodic", periodic), Record.of(data, spacing, names)
        table, mean = record.measured()
        steps, step = len(record.values), record.spacing
        # The record settles no finer band and judges the filter itself, so that need not warn of the table's details.
        wanted = Wanted(widest_backend(), forms.kept(table, False), None, step, one_sided=False, log=False, delays=None)
        taps = filters.fewest_taps(lambda _: wanted, steps, _TOLERANCE, max(steps // _BINS_A_FITTED_BAND, 1))
        fitted = cls(table, steps, step, mean=mean, names=record.names, periodic=False, taps=taps, tolerance=1.0)
        record.check(fitted)
        if periodic:
            return fitted.replace(length=steps if length is None else length, periodic=True, tolerance=_TOLERANCE)
        return fitted if length is None else fitted.replace(length=length)

    def _wanted(self) -> Wanted:
        # A traced mean leaves concrete matrices their float64.
        backend, log = widest_backend(*numbers_in((self.csd, self.delays))), self.interpolation == "log"
        return Wanted(backend, self.csd, self._cache.get("function"), self.spacing, self.one_sided, log, self.delays)

    def set_up(self, backend: Backend) -> Plan:
        xp, p, wanted, bursts = backend.xp, self.csd["real"].shape[-1], self._wanted(), self.bursts
        _check_channels(self.csd, mean=self.mean, names=None if self.names is None else np.empty(len(self.names)))
        batch = checks.broadcast(
            csd=self.csd["real"].shape[:-3],
            delays=checks.shape_of(self.delays)[:-1],
            mean=checks.shape_of(self.mean)[:-1],
            bursts=() if bursts is None else bursts.batch_shape,
        )
        tables = self._factor_tables(wanted)
        tables = spread_tables(backend, tables, tuple(tables["factors"].shape[:-3]), batch)
        tables["mean"] = xp.broadcast_to(backend.asarray(self.mean), (*batch, p))[..., None, :]
        self._set(tuning=synthesis.tuning(self.length, p, self.taps))
        shape, axes = checks.sizes((self.length, p)), (Axis("time", self.spacing), Axis("variable", labels=self.names))
        if self.taps is None:
            return Plan((p, self.length // 2 + 1, 2), tables, batch_shape=batch, shape=shape, axes=axes)
        if bursts is not None:
            tables["envelope"] = envelope_tables(backend, bursts, p, batch)
        inputs, slow = p + (bursts is not None), self._envelope_states
        noise_shape, state = (slow + (self.taps - 1 + self.length) * inputs,), (slow + (self.taps - 1) * p,)
        return Plan(
            noise_shape, tables, batch_shape=batch, shape=shape, state_shape=state, step_shape=(inputs,), axes=axes
        )

    def _factor_tables(self, wanted: Wanted) -> Tables:
        """It notes what they deliver, and warns where that is not what was asked for."""
        backend, xp = wanted.backend, wanted.backend.xp
        if self.taps is None:
            factors, scale = wanted.factors(self.length)
            power = (
                xp.sum(synthesis.squared(xp, factors), axis=-2) * rings.multiplicity(backend, (self.length,))[:, None]
            )
            power = xp.sum(power, axis=-2) / self.length
            tables = synthesis.periodic_tables(backend, factors * scale[..., None, :], self.length)
        else:
            weights, scale = filters.weights_of(wanted, self.taps)
            power = xp.sum(weights**2, axis=(-3, -2))
            tables = synthesis.stream_tables(backend, weights * scale[..., None, :])
        self._set(variance=power * scale[..., 0, :] * scale[..., 0, :])
        is_checked = wanted.is_known_everywhere and self.tolerance < 1
        if not is_checked or is_traced(power) or checks.is_hollow(power):
            return tables
        if "frequency" in self.csd:
            wanted.table.warn_of_lost_coherence(np.fft.rfftfreq(self.length, self.spacing) if self.periodic else None)
        if self.taps and filters.warn_of_misses(wanted, to_host(weights), to_host(scale), self.length, self.tolerance):
            return tables
        advice = "A longer signal or periodic=False" if self.periodic else "A filter of more taps"
        deviations = np.sqrt(to_host(power)) * to_host(scale)[..., 0, :]
        wanted.warn_of_power(deviations, self.taps or self.length, f"{advice} resolves narrow peaks")
        return tables

    def noise_of(self, backend: Backend, signals: Array) -> Whitened:
        if not self.periodic:
            raise self.without_inverse("its filter mixes more noise than it gives signal; periodic=True has both")

        def invert() -> Tables:
            wide = self.set_up_backend()
            factors = mixing.by_frequency(wide, self.tables["factors"], self.shape[1])
            inverse = synthesis.periodic_inverse(wide, factors, wide.asarray(self.tables["mean"]), self.length)
            return map_tables(backend.table, inverse)

        centred = signals - self.batched_tables(backend)["mean"]
        return synthesis.periodic_noise(backend, centred, self._once_for(backend, "inverse", invert))

    def replace(self, **changes: Any) -> Self:
        function = self._cache.get("function")
        if changes.get("periodic"):
            changes.setdefault("taps", None)
        if "csd" not in changes and "frequency" not in self.csd:
            grid = {"spacing", "periodic", "length" if self.periodic else "taps"}
            if function is None and any(changes[name] != getattr(self, name) for name in grid & changes.keys()):
                raise ValueError(
                    "this CrossSpectral holds its csd only on its own grid; give csd= again to change that"
                )
            changes["csd"] = function or self.csd
        changed = super().replace(**changes)
        is_unchecked = changed.taps and changed.tolerance < 1 and "frequency" not in changed.csd
        is_unchecked = is_unchecked and not callable(changes.get("csd"))
        if is_unchecked and changed.length > _FAR_LONGER * max(self.length, changed.taps or 0):
            checks.warn(
                f"this CrossSpectral holds its csd only at the bins of its {changed.taps:,} taps, which served"
                f" {self.length:,} steps; any narrower peak or rise that {changed.length:,} steps resolve is missing."
                " Give csd= again with taps=None, or save it at the full length"
            )
        return changed

    def resized(self, shape: tuple[int, ...]) -> Self:
        return resized_series(self, checks.sizes(shape))


def _tabulated(function: Callable[..., Any] | None, size: int, spacing: float) -> forms.Kept:
    assert function is not None
    checks.fits_in_memory(widest_backend(), (size,))
    return forms.tabulated(function, np.fft.rfftfreq(size, spacing), 1 / (size * spacing))


def _check_channels(csd: forms.Kept, **rows: Value | None) -> None:
    p = csd["real"].shape[-1]
    for name, row in rows.items():
        if (shape := checks.shape_of(row)) and shape[-1] != p and (shape[-1], name) != (1, "mean"):
            raise ValueError(f"csd has {p} channels but {name} has {shape[-1]}")
