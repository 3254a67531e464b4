"""Drawing a report, as strips one below another."""

from typing import TYPE_CHECKING

import numpy as np

from anynoise.core import checks
from anynoise.reports import panels
from anynoise.reports.extras import ByRole, Extras, without_simulation
from anynoise.reports.findings import Findings
from anynoise.reports.sources import Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_LONGEST_TRACE = 1500


def draw(title: str, findings: Findings) -> "Figure":
    subject, signals, curves_along, extras = findings
    has_statistics = bool(extras.profiles or extras.distributions)
    rows = 1 + len(curves_along) + len(extras.matrices) + has_statistics
    figure = checks.optional("matplotlib.figure", "plot").Figure(figsize=(10.5, 2.9 * rows), layout="constrained")
    figure.suptitle(title, fontsize="medium", parse_math=False)
    strips = iter(figure.subfigures(rows, 1, squeeze=False)[:, 0])
    examples = _traces if subject.signals.ndim == 2 or subject.has_variables else _images
    examples(next(strips), subject, without_simulation(signals))
    for number, (axis, by_role) in enumerate(curves_along.items()):
        axes = next(strips).subplots(1, 3 if number == 0 else 2)
        panels.spectra(axes[0], axis, by_role)
        panels.correlations(axes[1], axis, by_role)
        if number == 0:
            panels.distribution(axes[2], subject, signals, by_role)
    for lag, matrices in extras.matrices.items():
        _matrices(next(strips), lag, matrices, subject.variable_names)
    if has_statistics:
        _statistics(next(strips), extras)
    return figure


def _traces(strip: "SubFigure", subject: Subject, signals: ByRole) -> None:
    axes = strip.subplots(1, len(signals), sharey=True, squeeze=False)[0]
    count = 1 if len(signals) > 1 else 3
    length = min(_LONGEST_TRACE, subject.signals.shape[1])
    for ax, (role, values) in zip(axes, signals.items(), strict=True):
        is_table = values.ndim == 3
        traces = values[:1, :length, 0] if is_table else values[:count, :length]
        ax.plot(np.arange(traces.shape[1]) * subject.spacing[0], traces.T, linewidth=0.7)
        ax.set(title=role, xlabel="time or distance", ylabel="first variable" if is_table else "value")


def _images(strip: "SubFigure", subject: Subject, signals: ByRole) -> None:
    names = subject.axis_names
    are_scans, upward = names[-1] == "time", names[0] == "z"
    # A volume is shown by a slice that keeps its first axis, unless it is a raster of A-scans.
    cut = 0 if are_scans else 1
    shown_axes = [axis for axis in range(len(names)) if len(names) == 2 or axis != cut]
    images = [
        (role, signal if signal.ndim == 2 else signal.take(0, cut))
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
        ax.set(title=role, xlabel=names[shown_axes[1]], ylabel=names[shown_axes[0]])
    strip.colorbar(drawn, ax=axes, label="value")


def _matrices(strip: "SubFigure", lag: int, by_role: ByRole, names: tuple[str, ...] | None) -> None:
    size = len(by_role["target"])
    axes = strip.subplots(1, len(by_role), sharey=True)
    xlabel = "variable, a step earlier" if lag else "variable"
    for ax, (role, matrix) in zip(axes, by_role.items(), strict=True):
        drawn = ax.imshow(matrix, vmin=-1, vmax=1, cmap="RdBu_r")
        ax.set(title=role, xlabel=xlabel, xticks=range(0, size, 1 + size // 10))
    labels = [f"{name} {number}" for number, name in enumerate(names[:size] if names else [""] * size)]
    axes[0].set_yticks(range(size), labels, fontsize="small", parse_math=False)
    strip.colorbar(drawn, ax=axes, label=f"lag {lag} correlation")


def _statistics(strip: "SubFigure", extras: Extras) -> None:
    axes = iter(strip.subplots(1, len(extras.profiles) + len(extras.distributions), squeeze=False)[0])
    for name, profile in extras.profiles.items():
        panels.profiles(next(axes), name, profile)
    for name, by_role in extras.distributions.items():
        panels.histograms(next(axes), name, by_role)
