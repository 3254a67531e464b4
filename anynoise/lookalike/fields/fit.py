"""Look-alikes of images, volumes and ultrasonic scans."""

import math
from collections.abc import Sequence

import numpy as np

from anynoise.core import checks
from anynoise.lookalike.fields import record, simple
from anynoise.lookalike.fields.model import Model
from anynoise.lookalike.fitted import Fitted, distribution_in_words
from anynoise_backends import HostArray

_VALUES_IN_A_ROUND = 3 << 19
_FEWEST_TRIALS, _MOST_TRIALS = 4, 32
_DEGREES = {1: "linear", 2: "quadratic", 3: "cubic"}


def fit_field(values: HostArray, spacing: tuple[float, ...]) -> Fitted:
    """Of an image or a volume, with NaN for no data."""
    return _fit(values, spacing, None)


def fit_scan(values: HostArray, spacing: tuple[float, ...], time_axis: int) -> Fitted:
    """Of a line scan, a raster or several frames, with NaN for no data. Time is the first or the last axis."""
    if time_axis not in (0, -1, values.ndim - 1):
        raise ValueError(f"time_axis must be the first or the last of the scan's {values.ndim} axes; got {time_axis}")
    return _fit(values, spacing, time_axis % max(values.ndim, 1))


def _fit(values: HostArray, spacing: tuple[float, ...], time_axis: int | None) -> Fitted:
    values, dead = record.checked(np.ascontiguousarray(values, float), time_axis)
    spacing = checks.spacings(spacing, values.ndim)
    model = Model(values, spacing, time_axis)
    count = min(max(_VALUES_IN_A_ROUND // values.size, _FEWEST_TRIALS), _MOST_TRIALS)
    # Each choice is judged against trial runs that already have the parts before it.
    model.correct(count)
    model.correct(count, choose=True)
    model.correct(count)
    model.choose_sections()
    has_parts = bool(model.patches.variance or model.sections or model.gain.knots or model.amplitudes.size)
    for share in (1.0, 1.0, 0.7, 0.4) if has_parts else (0.5,):
        model.correct(count, share)
    generator, is_straight = model.generator(2 * count)
    left_out = [f"left out: {dead} dead channel{'s' * (dead > 1)}"] if dead else []
    is_plain = time_axis is None and is_straight and not has_parts and not model.level.knots
    if is_plain and (few := simple.von_karman(values, spacing)):
        return Fitted(few.generator, few.choices + left_out)
    as_it_comes = "as the other parts give it" if has_parts or model.level.knots else "normal"
    distribution = as_it_comes if is_straight else distribution_in_words(model.distribution)
    return Fitted(generator, [*_in_words(model, time_axis), f"distribution: {distribution}", *left_out])


def _in_words(model: Model, time_axis: int | None) -> list[str]:
    def where(axis: int) -> str:
        return "with depth" if axis == time_axis else f"along axis {axis}"

    lines = []
    for axis, knots in model.level.knots.items():
        degree, span = model.level.degrees.get(axis), np.ptp(knots) * model.unit
        what = "a signal common to all positions" if degree is None else f"a {_DEGREES[degree]} trend {where(axis)}"
        lines.append(f"level: {what}, spanning {span:.3g}")
    for axis, knots in model.gain.knots.items():
        lines.append(f"gain: changes {where(axis)} by a factor of {math.exp(np.ptp(knots) / 2):.3g}")
    lines.append(f"spectrum: as measured in every direction, at {_by(model.spectrum.shape)} frequencies")
    if model.sections is not None:
        lines[-1] += f"; it {model.sections.in_words(model.wanted.sections[model.sections][0])}"
    if count := model.amplitudes.size:
        period = 1 / np.linalg.norm(model.analysis.lines.frequencies[0])
        lines.append(f"stripes: {count} spectral line{'s' * (count > 1)}, the strongest {period:.3g} samples apart")
    if model.patches.variance:
        factor, sizes = math.exp(math.sqrt(model.patches.variance)), _by(model.patches.sizes())
        lines.append(f"patches: the strength varies by a factor of {factor:.3g} over about {sizes} samples")
    if model.skew:
        lines.append(f"roughness: greater where values are {'high' if model.skew < 0 else 'low'}")
    return lines


def _by(sizes: Sequence[int]) -> str:
    return " by ".join(map(str, sizes))
