"""``anynoise fit``: a saved generator from measured data."""

import dataclasses
import sys
import warnings
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import anynoise as an
from anynoise.cli import options
from anynoise.cli.generate import Order
from anynoise.cli.options import Force, Reading, Seed, grouped, numbers, plain, span
from anynoise.cli.output import save
from anynoise.core import checks
from anynoise.files.reading.table import Data
from anynoise.files.writing.write import refuse_existing
from anynoise_backends import Array

app = typer.Typer(help="Fit a generator to measured data and save it.")
Spacing = Annotated[Any, numbers("Between samples. By default from the file's times, else 1.")]
Gate = Annotated[Any, span("The samples of each A-scan to use.")]
Positions = Annotated[Any, span("The positions along each line to use.")]
_AS_FLAGS = {
    "noise_floor=True": "--noise-floor fit",
    "band=(low, high)": "--band LOW:HIGH",
    "trend or noise_floor": "--trend or --noise-floor",
    "trend=": "--trend ",
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fitting:
    """What every fit takes."""

    data: Annotated[Path, typer.Argument(help="The measured file.")]
    output: Annotated[Path, plain("The generator, as JSON.", "--output", "-o")]
    shape: Annotated[Any, options.shape("Of the signals to generate; by default the data's.")] = None
    force: Force = False

    def read(self, reading: Reading) -> Data:
        if self.output.resolve() == self.data.resolve():
            raise ValueError(f"the output {self.output} is the measured file")
        refuse_existing(self.output, self.force)
        data = reading.read(self.data)
        if missing := int(np.isnan(data.values).sum()):
            print(f"note: {missing:,} of {data.values.size:,} values are missing", file=sys.stderr)
        return data

    def save(self, generator: an.Generator) -> None:
        save(generator, self.output, self.force)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Spectrum:
    """What the fit of a von Kármán model sets aside."""

    noise_floor: Annotated[
        str | None, typer.Option(help="White noise in the data: its variance, or 'fit'.", metavar="VARIANCE|fit")
    ] = None
    band: Annotated[
        str | None, typer.Option(help="Fit only these frequencies; either end may be empty.", metavar="LOW:HIGH")
    ] = None
    trend: Annotated[int, plain("The degree of the polynomial to remove.")] = 0

    def fit(self, values: Array, spacing: Any, ndim: int) -> an.VonKarman:
        """One model of all the signals. A warning's advice is given as flags."""
        how: dict[str, Any] = {"noise_floor": self._floor(), "band": self._band(), "trend": self.trend}
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = an.VonKarman.fit(values, spacing, ndim=ndim, pool=True, **how)
        for warning in caught or ():
            message = str(warning.message)
            for argument, flag in _AS_FLAGS.items():
                message = message.replace(argument, flag)
            checks.warn(message, warning.category)
        return model

    def _floor(self) -> bool | float:
        if self.noise_floor in (None, "fit"):
            return self.noise_floor == "fit"
        try:
            return float(str(self.noise_floor))
        except ValueError:
            raise ValueError(f"--noise-floor must be a variance or 'fit'; got {self.noise_floor!r}") from None

    def _band(self) -> tuple[float | None, float | None] | None:
        if self.band is None:
            return None
        try:
            low, high = (float(Fraction(end)) if end else None for end in self.band.replace(",", ":").split(":"))
        except (ValueError, ZeroDivisionError):
            raise ValueError(f"--band must be two frequencies such as 0.1:5; got {self.band!r}") from None
        return low, high


def _spacing(given: Any, data: Data) -> Any:
    if given is None and data.spacing is None:
        print("note: the file has no times, so the spacing is 1; --spacing sets it", file=sys.stderr)
    elif (
        given is not None
        and np.size(given) == np.size(data.spacing or ())
        and not np.allclose(given, data.spacing or 0, rtol=0.01, atol=0)
    ):
        warnings.warn(
            f"using --spacing {given}, although the file's own is {data.spacing}", an.DataWarning, stacklevel=1
        )
    return given if given is not None else data.spacing or 1.0


def _one_series(data: Data, path: Path) -> None:
    if data.values.ndim == 2 and (data.names or data.spacing or (len(data.values) > 16 >= data.values.shape[1])):
        listed = ", ".join(data.names or [f"1 to {data.values.shape[1]}"])
        raise ValueError(f"{path} has several columns; choose one with --column: {listed}")


@app.command()
@grouped
def ar(fitting: Fitting, reading: Reading, spectrum: Spectrum, spacing: Spacing = None, order: Order = None) -> None:
    """A von Kármán model of a series, or of an array's rows together, as an autoregression."""
    data = fitting.read(reading)
    _one_series(data, fitting.data)
    step = _spacing(spacing, data)
    model = spectrum.fit(data.values, step, 1)
    if model.noise_floor:
        print(f"note: the noise floor of {model.noise_floor:.4g} is left out; fit field keeps it", file=sys.stderr)
    fitting.save(an.Autoregressive(model, fitting.shape or data.values.shape[-1], step, order))


@app.command()
@grouped
def field(
    fitting: Fitting,
    reading: Reading,
    spectrum: Spectrum,
    spacing: Spacing = None,
    ndim: Annotated[int | None, plain("Trailing axes that make one field; the others are pooled.")] = None,
) -> None:
    """A von Kármán model of a series, image or volume, as an exact field."""
    data = fitting.read(reading)
    if data.names:
        _one_series(data, fitting.data)
    from anynoise.fitting.von_karman import signal_axes

    step = _spacing(spacing, data)
    ndim = ndim or (len(step) if np.ndim(step) else signal_axes(data.values))
    if ndim < data.values.ndim:
        print(f"note: pooling {data.values.shape} as separate {ndim}-D signals; --ndim changes that", file=sys.stderr)
    fitted = spectrum.fit(data.values, step, ndim)
    model = fitted + an.Nugget(fitted.noise_floor) if fitted.noise_floor else fitted
    fitting.save(an.Circulant(model, fitting.shape or data.values.shape[-ndim:], step))


def cropped(scans: Array, gate: Any, positions: Any) -> Array:
    if scans.ndim < 2:
        raise ValueError(f"measured scans must have a row for each signal; got shape {scans.shape}")
    if positions and not positions[0] < positions[1] <= scans.shape[-2]:
        raise ValueError(
            f"--positions must lie within the {scans.shape[-2]} of a line; got {positions[0]}:{positions[1]}"
        )
    scans = scans[..., slice(*positions or (None,)), :]
    return an.ascan.gate(scans, *gate) if gate else scans


@app.command()
@grouped
def ascan(
    fitting: Fitting,
    reading: Reading,
    gate: Gate = None,
    positions: Positions = None,
    lines: Annotated[bool, plain("A 3-D file is several line scans, not one raster.", "--lines")] = False,
    align: Annotated[Any, span("First align the front-surface echoes in these samples.")] = None,
    remove_mean: Annotated[bool, plain("Subtract the average signal.", "--remove-mean")] = False,
    stride: Annotated[int, plain("Take correlations this many positions apart.")] = 1,
    kind: Annotated[str, plain("empirical, histogram, normal, gamma or fisher.")] = "empirical",
    conditional: Annotated[str, plain("copula or histogram.")] = "copula",
    peak_scaling: Annotated[str, plain("map or mean.")] = "map",
    mean: Annotated[str, plain("The offset to keep: overall, one for each channel, or a common signal.")] = "overall",
) -> None:
    """The correlations, spectrum and peaks of ultrasonic scans, with time along the last axis."""
    scans = cropped(fitting.read(reading).values, None, positions)
    scans = cropped(an.ascan.align(scans, align)[0] if align else scans, gate, None)
    if remove_mean:
        live = np.ptp(scans, axis=-1) > 0
        scans[live] = an.ascan.remove_mean_signal(scans[live])
    several = scans.ndim == 4 or (lines and scans.ndim == 3)
    if scans.ndim == 3 and not lines:
        print(f"note: taking {scans.shape} as one raster; --lines takes it as separate line scans", file=sys.stderr)
    how: dict[str, Any] = {"stride": stride, "kind": kind, "conditional": conditional, "peak_scaling": peak_scaling}
    fitting.save(an.AScan.fit(list(scans) if several else scans, fitting.shape, mean=mean, **how))


@app.command()
@grouped
def background(
    fitting: Fitting,
    reading: Reading,
    method: Annotated[str, plain("row-arma or moving-average.")] = "row-arma",
    rho_method: Annotated[str, plain("log, least_squares or simulation.")] = "log",
    every: Annotated[int, plain("Fit only every so many rows.")] = 1,
    representative: Annotated[int | None, plain("Average the parameters over groups of this many rows.")] = None,
    kernel_shape: Annotated[Any, options.shape("Of the moving average; by default the image's.")] = None,
    seed: Seed = None,
) -> None:
    """The clutter of a thermal image."""
    image = fitting.read(reading).values
    if checks.choice("method", method, ("row-arma", "moving-average")) == "moving-average":
        fitting.save(an.MovingAverage.fit(image, fitting.shape, kernel_shape=kernel_shape))
        return
    how: dict[str, Any] = {"rho_method": rho_method.replace("-", "_"), "every": every, "representative": representative}
    fitting.save(an.RowARMA.fit(image, fitting.shape, rng=seed, **how))


@app.command()
@grouped
def multivariate(
    fitting: Fitting,
    reading: Reading,
    marginals: Annotated[str, plain("gaussian, or measured for each variable's own distribution.")] = "gaussian",
) -> None:
    """The means and both covariance matrices of a table's columns."""
    data = fitting.read(reading)
    cls: Any = (
        an.Multivariate
        if checks.choice("marginals", marginals, ("gaussian", "measured")) == "gaussian"
        else an.NonGaussian
    )
    generator = cls.fit(data.values, names=data.names)
    fitting.save(generator.resized(fitting.shape or generator.shape))
