"""The strips of a report's picture that show the signals themselves: the same stretch of each."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from anynoise.numerics.calendar import YEAR
from anynoise.reports import components
from anynoise.reports.extras import ByRole, without_simulation
from anynoise.reports.findings import Findings
from anynoise.reports.likeness.calendar import times_of
from anynoise.reports.sources import Subject
from anynoise_backends import HostArray

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

_CLOSE_UP, _LONGEST_TRACE, _LONGEST_DATED_TRACE = 1500, 20_000, 200_000
_YEARS_SHOWN = 4
_MOST_VARIABLES = 4


def strips(findings: Findings) -> list[Callable[["SubFigure"], None]]:
    """A function to draw each."""
    subject, dates = findings.subject, findings.dates
    signals = without_simulation(findings.signals)
    if subject.signals.ndim > 2 and not subject.has_variables:
        return [functools.partial(_images, subject=subject, signals=signals)]
    if dates is not None and dates.skipped < subject.signals.shape[1] - 1:
        signals["sample"] = signals["sample"][:, dates.skipped :]
    length = min(values.shape[1] for values in signals.values())
    if dates is None:
        times = np.arange(min(length, _LONGEST_TRACE)) * subject.spacing[0]
    else:
        wanted = int(np.clip(_YEARS_SHOWN * YEAR / dates.spacing, _CLOSE_UP, _LONGEST_DATED_TRACE))
        times = times_of(dates.start, dates.spacing, min(length, wanted))
    if subject.has_variables:
        return [
            functools.partial(_traces, times=times, label=label, signals={r: v[..., at] for r, v in signals.items()})
            for at, label in enumerate(_labels(subject))
        ]
    stretches = [times, times[: _CLOSE_UP // 3]] if len(times) > 3 * _CLOSE_UP else [times]
    return [functools.partial(_traces, times=part, label=_labels(subject)[0], signals=signals) for part in stretches]


def _labels(subject: Subject) -> list[str]:
    """Of the variables that are shown, with their units."""
    asked = subject.description
    names = [asked.name or "value"]
    if subject.has_variables:
        numbered = [f"variable {number + 1}" for number in range(min(subject.signals.shape[-1], _MOST_VARIABLES))]
        names = list(subject.variable_names or numbered)[: len(numbered)]
    units = asked.units or [""] * len(names)
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]


def _traces(strip: "SubFigure", times: HostArray, label: str, signals: ByRole) -> None:
    axes = strip.subplots(1, len(signals), sharex=True, sharey=True, squeeze=False)[0]
    count, is_dated = 1 if len(signals) > 1 else 3, times.dtype.kind == "M"
    for ax, (role, values) in zip(axes, signals.items(), strict=True):
        ax.plot(times, values[:count, : len(times)].T, linewidth=0.7 if len(times) <= _CLOSE_UP else 0.4)
        ax.set(title=role, xlabel="date" if is_dated else "time or distance")
        ax.set_ylabel(label, parse_math=False)
        if is_dated:
            from matplotlib.dates import ConciseDateFormatter

            ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def _images(strip: "SubFigure", subject: Subject, signals: ByRole) -> None:
    names = subject.axis_names
    are_scans, upward = "time" in names, names[0] == "z"
    # A volume is shown by a slice that keeps its first axis, unless it is a raster of A-scans.
    cut = 0 if are_scans and names[0] != "time" else 1
    shown_axes = [axis for axis in range(len(names)) if len(names) == 2 or axis != cut][-2:]
    if is_wind := components.has_components(subject):
        shown_axes, upward = [len(names) - 1, int(names[0] == components.NAME)], True
    common = np.min([values.shape[1:] for values in signals.values()], axis=0)
    part = tuple(slice(side) if axis in shown_axes else 0 for axis, side in enumerate(common))
    images = [
        (role, signal[part].T if is_wind else signal[part])
        for role, values in signals.items()
        for signal in values[: 1 if role == "measured" else 2]
    ]
    low, high = np.nanpercentile(images[0][1], [0.2, 99.8])
    axes = strip.subplots(1, len(images), squeeze=False)[0]
    for ax, (role, image) in zip(axes, images, strict=True):
        height, width = (size * subject.spacing[axis] for size, axis in zip(image.shape, shown_axes, strict=True))
        to_scale = not are_scans and 0.25 < height / width < 4
        drawn = ax.imshow(
            image,
            vmin=low,
            vmax=high,
            extent=(0, width, 0, height) if upward else (0, width, height, 0),
            origin="lower" if upward else "upper",
            aspect="equal" if to_scale else "auto",
        )
        ax.set_title(role)
        ax.set_xlabel(names[shown_axes[1]], parse_math=False)
        ax.set_ylabel(names[shown_axes[0]], parse_math=False)
    strip.colorbar(drawn, ax=axes).set_label(_labels(subject)[0], parse_math=False)
