"""``anynoise generate``: signals from options."""

import dataclasses
from typing import Annotated, Any

import numpy as np
import typer

import anynoise as an
from anynoise.cli.models import ModelOptions, PsdOptions
from anynoise.cli.options import Choice, Order, Shape, Spacing, grouped, matrix, number, numbers, plain, profile
from anynoise.cli.output import Output
from anynoise.fields.layered import DEFAULT_ORDER

app = typer.Typer(help="Generate signals from a model given by options.")
Tolerance = Annotated[float, number("Of the covariance, as a fraction of the variance.")]


@app.command()
@grouped
def ar(
    shape: Shape,
    out: Output,
    options: ModelOptions,
    spacing: Spacing = "1",
    order: Order = None,
    zero_lag: Annotated[Choice, plain("exact or extrapolated.")] = "exact",
) -> None:
    """Series by autoregression."""
    # It may be a power law, which Autoregressive refuses.
    model: Any = options.build()
    out.write(an.Autoregressive(model, shape, spacing, order, zero_lag))


@app.command()
@grouped
def field(
    shape: Shape,
    out: Output,
    options: ModelOptions,
    spacing: Spacing = "1",
    tolerance: Tolerance = 1e-4,
    periodic: Annotated[bool, plain("Wrap round at the edges.", "--periodic")] = False,
    *,
    psd: PsdOptions,
    binning: Annotated[Choice | None, plain("Of the table: sampled, integrated or rescaled.")] = None,
) -> None:
    """Exact series, images or volumes; periodic ones from a power law or a PSD table."""
    if (table := psd.read(options, binning=binning)) is not None:
        one_sided, interpolation = psd.one_sided, psd.interpolation
        out.write(an.Spectral(table, shape, spacing, one_sided=one_sided, interpolation=interpolation, binning=binning))
        return
    model = options.build()
    if isinstance(model, an.Model):
        out.write(an.Circulant(model, shape, spacing, tolerance, periodic))
    else:
        out.write(an.Spectral(model, shape, spacing))


@app.command()
@grouped
def layered(
    shape: Shape,
    out: Output,
    spacing: Spacing = "1",
    slope: Annotated[Any, profile("Vertical, by layer.")] = "-5/3",
    corr_length: Annotated[Any, profile("Vertical, by layer.")] = "1",
    variance: Annotated[Any, profile("By layer.")] = "1",
    horizontal_slope: Annotated[Any, profile("By default the vertical one.")] = None,
    horizontal_corr_length: Annotated[Any, profile("By default the vertical one.")] = None,
    order: Annotated[str | None, plain("Of the vertical autoregression, or auto to choose it. By default 6.")] = None,
    tolerance: Tolerance = 1e-4,
) -> None:
    """An atmosphere whose von Kármán statistics change along the first axis."""
    layers = shape[0]
    vertical = an.VonKarman(slope(layers), corr_length(layers), variance(layers))
    horizontal = None
    if horizontal_slope or horizontal_corr_length:
        horizontal = an.VonKarman((horizontal_slope or slope)(layers), (horizontal_corr_length or corr_length)(layers))
    stages = DEFAULT_ORDER if order is None else _order(order)
    out.write(an.Layered(vertical, horizontal, shape=shape, spacing=spacing, order=stages, tolerance=tolerance))


def _order(text: str) -> int | None:
    """What an ``--order`` stands for; None has it chosen."""
    if text.lower() in ("auto", "none"):
        return None
    try:
        return int(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a whole number or auto", param_hint="--order") from None


@app.command()
@grouped
def ascan(
    shape: Shape,
    out: Output,
    centre_frequency: Annotated[float, number("Of the pulse.", "--centre-frequency", "--center-frequency")] = 10e6,
    bandwidth: Annotated[float, number("Its width at -6 dB.")] = 6e6,
    sample_rate: Annotated[float, number("In the same unit.")] = 100e6,
    mean: Annotated[float, number("Of the correlations between neighbours.")] = 0.5,
    spread: Annotated[float, number("Their standard deviation.")] = 0.1,
    peaks: Annotated[float | None, number("The mean peak; by default the mean square is 1.")] = None,
) -> None:
    """Ultrasonic line scans (NxT) or rasters (NxMxT)."""
    out.write(an.AScan.from_pulse(centre_frequency, bandwidth, sample_rate, mean, spread, shape, peaks=peaks))


@app.command()
@grouped
def background(
    shape: Shape,
    out: Output,
    phi: Annotated[Any, numbers("The autoregressive term along rows.")] = "0.9",
    theta: Annotated[Any, numbers("The moving-average term, with a minus sign.")] = "0",
    sigma: Annotated[Any, numbers("The shocks' deviation.")] = "1",
    rho: Annotated[float, number("The shocks' correlation between rows.")] = 0.89,
    mean: Annotated[Any, numbers("Of the image, or of each row.")] = "0",
    kernel: Annotated[Any, matrix("Make a moving average with this kernel instead.")] = None,
) -> None:
    """Infrared clutter."""
    if kernel is None:
        out.write(an.RowARMA(phi, theta, sigma, rho, shape, mean))
    else:
        out.write(an.MovingAverage(kernel, shape, mean))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fields:
    """The matrices of a multivariate series."""

    shape: Shape
    mu: Annotated[float, number("lag0 is exp(-mu |i - j|).")] = 0.5
    kappa_a: Annotated[float, number("lag1 is kappa-a exp(-kappa-b |i - j|).")] = 0.5
    kappa_b: Annotated[float, number("See --kappa-a.")] = 0.5
    ring: Annotated[bool, plain("Take distances round a ring, for any number of variables.", "--ring")] = False
    lag0: Annotated[Any, matrix("The covariances at lag 0, in place of --mu.")] = None
    lag1: Annotated[Any, matrix("And at lag 1.")] = None

    def build(self) -> an.Multivariate | an.Ring:
        if (self.lag0 is None) != (self.lag1 is None) or (self.ring and self.lag0 is not None):
            raise ValueError("give both --lag0 and --lag1, without --ring, or neither")
        if self.lag0 is not None:
            generator = an.Multivariate(np.atleast_2d(self.lag0), np.atleast_2d(self.lag1), self.shape[0])
            return generator.resized(self.shape)
        if len(self.shape) != 2:
            raise ValueError(f"shape must be STEPSxVARIABLES, such as 1000x9; got {self.shape}")
        steps, variables = self.shape
        parametric = an.Ring.parametric if self.ring else an.Multivariate.parametric
        return parametric(variables, self.mu, self.kappa_a, self.kappa_b, steps)


@app.command()
@grouped
def multivariate(
    fields: Fields, out: Output, mean: Annotated[Any, numbers("One, or one for each variable.")] = "0"
) -> None:
    """Series of several variables, shaped STEPSxVARIABLES."""
    out.write(fields.build().replace(mean=mean))
