"""``anynoise generate endless`` and ``generate screen``."""

import math
from typing import Annotated, Any

import anynoise as an
from anynoise.cli.models import ModelOptions, PsdOptions
from anynoise.cli.options import Shape, Spacing, grouped, number, numbers, plain
from anynoise.cli.output import Output


@grouped
def endless(
    shape: Shape,
    out: Output,
    options: ModelOptions,
    spacing: Spacing = "1",
    *,
    psd: PsdOptions,
) -> None:
    """Series or strips of any length that never repeat, from a model, a power law or a PSD table."""
    source = options.build() if (table := psd.read(options)) is None else table
    out.write(an.Endless(source, shape, spacing, one_sided=psd.one_sided, interpolation=psd.interpolation))


@grouped
def screen(
    shape: Shape,
    out: Output,
    r0: Annotated[Any, numbers("Fried's parameter, in the spacing's unit. Several make a batch.")],
    spacing: Spacing = "1",
    outer_scale: Annotated[float | None, number("L0; by default infinite.")] = None,
    inner_scale: Annotated[float, number("l0.")] = 0.0,
    endless: Annotated[bool, plain("Make it row by row, so that it may be of any length.", "--endless")] = False,
) -> None:
    """Phase screens of optical turbulence, in radians."""
    outer = math.inf if outer_scale is None else outer_scale
    out.write(an.atmosphere.phase_screen(r0, outer, shape, spacing, inner_scale, endless))
