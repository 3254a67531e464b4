"""The options of a von Kármán fit."""

import dataclasses
import warnings
from fractions import Fraction
from typing import Annotated

import typer

import anynoise as an
from anynoise.cli.options import plain
from anynoise.core import checks
from anynoise.core.types import Spacing
from anynoise_backends import HostArray

_AS_FLAGS = {
    "noise_floor=True": "--noise-floor fit",
    "band=(low, high)": "--band LOW:HIGH",
    "trend or noise_floor": "--trend or --noise-floor",
    "trend=": "--trend ",
}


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

    def fit(self, values: HostArray, spacing: Spacing, ndim: int) -> an.VonKarman:
        """One model of all the signals. A warning's advice is given as flags."""
        floor, band = self._floor(), self._band()
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = an.VonKarman.fit(
                values, spacing, ndim=ndim, pool=True, noise_floor=floor, band=band, trend=self.trend
            )
        for warning in caught or ():
            message = str(warning.message)
            for argument, flag in _AS_FLAGS.items():
                message = message.replace(argument, flag)
            checks.warn(message, warning.category)
        return model

    def _floor(self) -> bool | float:
        if self.noise_floor is None or self.noise_floor == "fit":
            return self.noise_floor == "fit"
        try:
            return float(self.noise_floor)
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
