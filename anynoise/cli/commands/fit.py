"""``anynoise fit``: a saved generator from measured data."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
import typer.core

import anynoise as an
from anynoise.cli import options
from anynoise.cli.axes import Gate, Positions, as_fields, as_series, cropped, with_time_at, without_no_data
from anynoise.cli.options import Choice, Force, Order, Reading, Seed, grouped, numbers, plain, span
from anynoise.cli.output import note, save
from anynoise.cli.spectrum import Spectrum
from anynoise.cli.verdict import AsJson, kept_off_json, plain_fit_command, print_verdict
from anynoise.core import checks
from anynoise.files.places import locate
from anynoise.files.reading.data import Data
from anynoise.files.writing.guards import refuse_existing
from anynoise.fitting.von_karman import signal_axes
from anynoise.reports.likeness.verdict import judge
from anynoise.reports.sources import MOST_UNNAMED_COLUMNS


class _AlikeByDefault(typer.core.TyperGroup):
    """What names no command is for ``alike``."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        is_named = not args or args[0] in self.commands or args[0] in ctx.help_option_names
        return super().parse_args(ctx, args if is_named else ["alike", *args])


app = typer.Typer(
    cls=_AlikeByDefault,
    help="Fit a generator to measured data and save it. 'anynoise fit DATA -o model.json' makes a look-alike of any"
    " record, and the other commands fit a named model.",
)
SPACING_HELP = "Between samples. By default from the file's times, else 1."
NO_TIMES = "the file has no times, so the spacing is 1; --spacing sets it"
Spacing = Annotated[Any, numbers(SPACING_HELP)]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fitting:
    """What every fit takes."""

    data: Annotated[str, typer.Argument(help="The measured file.")]
    output: Annotated[Path, plain("The generator, as JSON.", "--output", "-o")]
    shape: Annotated[Any, options.shape("Of the signals to generate; by default the data's.")] = None
    force: Force = False
    as_json: AsJson = False

    def read(self, reading: Reading, note_gaps: bool = True) -> Data:
        if self.output.resolve() == Path(self.data).resolve():
            raise ValueError(f"the output {self.output} is the measured file")
        refuse_existing(self.output, self.force)
        data = reading.read(self.data)
        if note_gaps and (missing := int(np.isnan(data.values).sum())):
            note(f"{missing:,} of {data.values.size:,} values are missing")
        return data

    def save(self, generator: an.Generator) -> None:
        with kept_off_json(self.as_json):
            save(generator, self.output, self.force)

    def finish(self, generator: an.Generator, fitted: Data, reading: Reading, *options: str, part: str = "") -> None:
        """Save it and judge it. Plain ``fit`` needs ``options`` for the same data, and the ``part`` cut out first."""
        self.save(generator)
        command = plain_fit_command(self.data, reading, self.output, *options)
        advice = f"for a look-alike, try{part}: {command}"
        print_verdict(judge(generator, fitted), self.output, self.as_json, advice=advice)


def _spacing(given: float | list[float] | None, data: Data) -> Any:
    """The one given, else the file's, else 1. The library checks that there is one for each axis."""
    if given is None:
        if data.spacing is None:
            note(NO_TIMES)
        return data.spacing or 1.0
    if (
        data.spacing
        and np.size(given) == np.size(data.spacing)
        and not np.allclose(given, data.spacing, rtol=0.01, atol=0)
    ):
        checks.warn(f"using --spacing {given}, although the file's own is {data.spacing}", an.DataWarning)
    return given


def _at_spacing(data: Data, step: Any) -> Data:
    """Dates go with the file's own spacing, in seconds."""
    return data if isinstance(data.start, str) else data._replace(spacing=step if np.ndim(step) == 0 else None)


def _spacing_option(given: float | list[float] | None) -> list[str]:
    return [] if given is None else ["--spacing", ",".join(f"{step:.12g}" for step in np.ravel(given))]


def _refuse_table(data: Data, path: str) -> None:
    if data.values.ndim != 2 or (data.time_axis == 1 and not data.names):
        return
    rows, columns = data.values.shape
    if data.names or data.spacing or columns <= MOST_UNNAMED_COLUMNS < rows:
        listed = ", ".join(data.names or [f"1 to {columns}"])
        raise ValueError(f"{locate(path)} has several columns; choose one with --column: {listed}")


@app.command()
@grouped
def ar(fitting: Fitting, reading: Reading, spectrum: Spectrum, spacing: Spacing = None, order: Order = None) -> None:
    """A von Kármán model of a series, or of an array's rows together, as an autoregression."""
    data = fitting.read(reading)
    _refuse_table(data, fitting.data)
    data = as_series(data)
    step = _spacing(spacing, data)
    model = spectrum.fit(data.values, step, 1)
    if model.noise_floor:
        note(f"the noise floor of {model.noise_floor:.4g} is left out; fit field keeps it")
    generator = an.Autoregressive(model, fitting.shape or data.values.shape[-1], step, order)
    fitting.finish(generator, _at_spacing(data, step), reading, *_spacing_option(spacing))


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
        _refuse_table(data, fitting.data)
    data, ndim = as_fields(data, ndim or (min(len(spacing), data.values.ndim) if np.ndim(spacing) else None))
    step = _spacing(spacing, data)
    ndim = ndim or (len(step) if np.ndim(step) else signal_axes(data.values))
    if ndim < data.values.ndim:
        note(f"pooling {data.values.shape} as separate {ndim}-D signals; --ndim changes that")
    fitted = spectrum.fit(data.values, step, ndim)
    model = fitted + an.Nugget(fitted.noise_floor) if fitted.noise_floor else fitted
    generator = an.Circulant(model, fitting.shape or data.values.shape[-ndim:], step)
    fitting.finish(generator, _at_spacing(data, step), reading, *_spacing_option(spacing))


@app.command()
@grouped
def ascan(
    fitting: Fitting,
    reading: Reading,
    gate: Gate = None,
    positions: Positions = None,
    time_axis: Annotated[int | None, plain("From 0; by default the file's own, else the likelier end.")] = None,
    lines: Annotated[bool, plain("A 3-D file is several line scans, not one raster.", "--lines")] = False,
    align: Annotated[Any, span("First align the front-surface echoes in these samples.")] = None,
    remove_mean: Annotated[bool, plain("Subtract the average signal.", "--remove-mean")] = False,
    stride: Annotated[int, plain("Take correlations this many positions apart.")] = 1,
    kind: Annotated[Choice, plain("empirical, histogram, normal, gamma or fisher.")] = "empirical",
    conditional: Annotated[Choice, plain("copula or histogram.")] = "copula",
    peak_scaling: Annotated[Choice, plain("map or mean.")] = "map",
    mean: Annotated[
        Choice, plain("The offset to keep: overall, one for each channel, or a common signal.")
    ] = "overall",
) -> None:
    """The correlations, spectrum and peaks of ultrasonic scans. Its signals have time along the last axis."""
    # It needs SciPy, which is slow to import.
    from anynoise.lookalike.fields.kind import likelier_time_axis

    data = fitting.read(reading)
    if time_axis is None and data.time_axis is None and data.values.ndim > 1 and not likelier_time_axis(data.values):
        time_axis = 0
        note("taking the first axis as time, as the signals oscillate along it; --time-axis -1 takes the last")
    scans = cropped(with_time_at(data, -1, time_axis).values, positions=positions)
    if align:
        scans = np.asarray(an.ascan.align(scans, align)[0])
    scans = cropped(scans, gate=gate)
    if remove_mean:
        live = np.ptp(scans, axis=-1) > 0
        scans[live] = an.ascan.remove_mean_signal(scans[live])
    several = scans.ndim == 4 or (lines and scans.ndim == 3)
    if scans.ndim == 3 and not lines:
        note(f"taking {scans.shape} as one raster; --lines takes it as separate line scans")
    generator = an.AScan.fit(
        list(scans) if several else scans,
        fitting.shape,
        mean=mean,
        stride=stride,
        kind=kind,
        conditional=conditional,
        peak_scaling=peak_scaling,
    )
    part = " on a file of the aligned scans" if align else ""
    spans = [f"--{name}={ends[0]}:{ends[1]}" for name, ends in (("gate", gate), ("positions", positions)) if ends]
    spans += [] if time_axis is None else [f"--time-axis={time_axis}"]
    # Separate lines are no raster, even where a raster is to be made of them.
    fitted = scans[:, None] if several and scans.ndim == len(generator.shape) else scans
    fitting.finish(generator, Data(fitted), reading, "--kind", "scan", *spans, part=part)


@app.command()
@grouped
def background(
    fitting: Fitting,
    reading: Reading,
    method: Annotated[str, plain("row-arma or moving-average.")] = "row-arma",
    rho_method: Annotated[Choice, plain("log, least_squares or simulation.")] = "log",
    every: Annotated[int, plain("Fit only every so many rows.")] = 1,
    representative: Annotated[int | None, plain("Average the parameters over groups of this many rows.")] = None,
    kernel_shape: Annotated[Any, options.shape("Of the moving average; by default the image's.")] = None,
    seed: Seed = None,
) -> None:
    """The clutter of a thermal image."""
    image = fitting.read(reading).values
    shape, image = fitting.shape or image.shape[-2:], without_no_data(image)
    if checks.choice("method", method, ("row-arma", "moving-average")) == "moving-average":
        fitting.finish(
            an.MovingAverage.fit(image, shape, kernel_shape=kernel_shape),
            Data(image),
            reading,
            "--kind",
            "field",
        )
        return
    rho_method = rho_method.replace("-", "_")
    generator = an.RowARMA.fit(
        image, shape, rng=seed, rho_method=rho_method, every=every, representative=representative
    )
    fitting.finish(generator, Data(image), reading, "--kind", "field")


@app.command()
@grouped
def multivariate(
    fitting: Fitting,
    reading: Reading,
    marginals: Annotated[str, plain("gaussian, or measured for each variable's own distribution.")] = "gaussian",
) -> None:
    """The means and both covariance matrices of a table's columns."""
    data = with_time_at(fitting.read(reading), -2)
    generator: an.Generator
    if checks.choice("marginals", marginals, ("gaussian", "measured")) == "gaussian":
        generator = an.Multivariate.fit(data.values, names=data.names)
    else:
        generator = an.NonGaussian.fit(data.values, names=data.names)
    fitting.finish(generator.resized(fitting.shape or generator.shape), data, reading)
