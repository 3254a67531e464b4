"""Drawing a report."""

from pathlib import Path
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.core.atomic import replacing
from anynoise.core.types import PathLike
from anynoise.numerics.arrays import normal_cdf
from anynoise.reports.curves import Curves
from anynoise.reports.extras import PROFILES
from anynoise_backends import Array, to_host

_STYLES: dict[str, dict[str, Any]] = {
    "target": {"color": "black", "linewidth": 1.2, "zorder": 4},
    "generator": {"color": "#0072B2", "linewidth": 1.8, "linestyle": "--", "zorder": 3},
    "sample": {"color": "#E69F00", "linewidth": 2.5, "zorder": 2},
    "measured": {"color": "#009E73", "linewidth": 1.2, "zorder": 1},
}
_LONGEST_TRACE = 1500


def save(report: Any, path: PathLike) -> None:
    figure = draw(report)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower() or "png", dpi=90)


def draw(report: Any) -> Any:
    subject, along, extras = report.subject, report.curves_along, report.extras
    matrices = {name: by_role for name, by_role in extras.items() if name.startswith("lag")}
    rows = 1 + len(along) + bool(extras) + (len(matrices) > 1)
    figure = checks.optional("matplotlib.figure", "plot").Figure(figsize=(10.5, 2.9 * rows), layout="constrained")
    figure.suptitle(report.title, fontsize="medium", parse_math=False)
    strips = iter(figure.subfigures(rows, 1, squeeze=False)[:, 0])
    shown = {role: x for role, x in report.signals.items() if role != "generator"}
    _examples(next(strips), subject, shown)
    for number, (name, by_role) in enumerate(along.items()):
        panels = next(strips).subplots(1, 3 if number == 0 else 2)
        _spectra(panels[0], name, by_role)
        _correlations(panels[1], name, by_role)
        if number == 0:
            _values(panels[2], subject, report.signals, by_role)
    if matrices:
        for name, by_role in matrices.items():
            _matrices(next(strips), name, by_role, subject.generator.axes[-1].labels)
    elif extras:
        for ax, (name, by_role) in zip(
            next(strips).subplots(1, len(extras), squeeze=False)[0], extras.items(), strict=True
        ):
            (_profile if name in PROFILES else _histograms)(ax, name, by_role)
    return figure


def _examples(strip: Any, subject: Any, signals: dict[str, Array]) -> None:
    series = subject.signals.ndim == 2 or subject.has_variables
    if series:
        for ax, (role, x) in zip(
            strip.subplots(1, len(signals), sharey=True, squeeze=False)[0], signals.items(), strict=True
        ):
            traces = x[0].T[:1] if x.ndim == 3 else x[: 1 if len(signals) > 1 else 3]
            traces = traces[:, : min(_LONGEST_TRACE, subject.signals.shape[1])]
            ax.plot(np.arange(traces.shape[1]) * subject.spacing[0], traces.T, linewidth=0.7)
            ax.set(title=role, xlabel="time or distance", ylabel="first variable" if x.ndim == 3 else "value")
        return
    # A volume is shown by a slice that keeps its first axis, unless it is a raster of A-scans.
    names = [axis.name for axis in subject.generator.axes]
    cut = 0 if names[-1] == "time" else 1
    images = [
        (role, x[i] if x.ndim == 3 else x[i].take(0, cut))
        for role, x in signals.items()
        for i in range(min(len(x), 1 if role == "measured" else 2))
    ]
    kept = [axis for axis in range(len(names)) if len(names) == 2 or axis != cut]
    low, high = np.nanpercentile(images[0][1], [0.2, 99.8])
    panels = strip.subplots(1, len(images), squeeze=False)[0]
    for ax, (role, image) in zip(panels, images, strict=True):
        height, width = (size * subject.spacing[axis] for size, axis in zip(image.shape, kept, strict=True))
        upward, square = names[0] == "z", names[-1] != "time" and 0.25 < height / width < 4
        extent = (0, width, *((0, height) if upward else (height, 0)))
        picture = ax.imshow(
            image,
            vmin=low,
            vmax=high,
            extent=extent,
            origin="lower" if upward else "upper",
            aspect="equal" if square else "auto",
        )
        ax.set(title=role, xlabel=names[kept[1]], ylabel=names[kept[0]])
    strip.colorbar(picture, ax=panels, label="value")


def _spectra(ax: Any, name: str, by_role: dict[str, Curves]) -> None:
    top = max(c.density.max() for c in by_role.values())
    for role, c in by_role.items():
        # Bands of equal width on the logarithmic axis, which calms the many high frequencies.
        starts = np.unique(np.geomspace(1, max(len(c.frequency) - 1, 1), 80).astype(int))[: len(c.frequency) - 1]
        widths = np.diff(starts, append=len(c.frequency))
        frequency, density = (np.add.reduceat(values, starts) / widths for values in (c.frequency, c.density))
        ax.plot(frequency, np.maximum(density, 1e-10 * top), label=role, **_STYLES[role])
    if top > 0 and len(by_role["sample"].frequency) > 1:
        ax.set(xscale="log" if len(by_role["sample"].frequency) > 40 else "linear", yscale="log")
    ax.set(xlabel=f"frequency along {name} (cycles per unit)", ylabel="PSD (two-sided)")
    ax.legend(fontsize="small")


def _correlations(ax: Any, name: str, by_role: dict[str, Curves]) -> None:
    reference = next(iter(by_role.values()))
    faded = abs(reference.correlation) < 0.03
    lasting = np.convolve(faded, np.ones(8), "full")[: len(faded)] == 8
    lags = min(max(int(1.5 * lasting.argmax()), 12) if lasting.any() else len(faded), max(len(faded) * 3 // 4, 2))
    for role, c in by_role.items():
        correlation = c.correlation[: round(lags * reference.step / c.step)]
        ax.plot(np.arange(len(correlation)) * c.step, correlation, **_STYLES[role])
    ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.set(xlabel=f"lag along {name}", ylabel="autocorrelation")


def _values(ax: Any, subject: Any, signals: dict[str, Array], by_role: dict[str, Curves]) -> None:
    by_variable = subject.has_variables
    edges = _histograms(
        ax,
        "first variable" if by_variable else "value",
        {r: x[..., 0] if by_variable else x for r, x in signals.items()},
    )
    centres = (edges[1:] + edges[:-1]) / 2
    if subject.description.quantiles is not None:
        quantiles = to_host(subject.description.quantiles)
        below = normal_cdf(np.linspace(-8, 8, quantiles.size + 1))[np.searchsorted(quantiles, edges)]
        ax.plot(centres, np.diff(below) / np.diff(edges), **_STYLES["target"])
    elif subject.description.covariance is not None:
        for role in {"target", "generator"} & by_role.keys():
            mean, variance = by_role[role].mean, by_role[role].acov[0] or 1.0
            ax.plot(
                centres,
                np.exp(-((centres - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance),
                **_STYLES[role],
            )


def _histograms(ax: Any, name: str, by_role: dict[str, Array]) -> Array:
    finite = {role: x[np.isfinite(x)] for role, x in by_role.items()}
    ends = np.array([np.percentile(x, [0.02, 99.98]) for x in finite.values()])
    bins = int(np.clip(min(x.size for x in finite.values()) ** 0.5, 10, 60))
    edges = np.histogram_bin_edges(ends, bins)
    for role, x in finite.items():
        ax.stairs(np.histogram(x, edges)[0] / x.size / np.diff(edges), edges, baseline=None, **_STYLES[role])
    ax.set(xlabel=name, ylabel="probability density")
    ax.locator_params(axis="x", nbins=5)
    return edges


def _profile(ax: Any, name: str, by_role: dict[str, Array]) -> None:
    for role, values in by_role.items():
        ax.plot(values, label=role, **_STYLES[role])
    ax.legend(fontsize="small")
    ax.set(xlabel=PROFILES[name], ylabel=name)


def _matrices(strip: Any, name: str, by_role: dict[str, Array], names: Any) -> None:
    panels = strip.subplots(1, len(by_role), sharey=True)
    for ax, (role, matrix) in zip(panels, by_role.items(), strict=True):
        picture = ax.imshow(matrix, vmin=-1, vmax=1, cmap="RdBu_r")
        ax.set(
            title=role,
            xlabel="variable, a step earlier" if "1" in name else "variable",
            xticks=range(0, len(matrix), 1 + len(matrix) // 10),
        )
    labels = [f"{label} {i}" for i, label in enumerate(names or [""] * len(matrix))][: len(matrix)]
    panels[0].set_yticks(range(len(matrix)), labels, fontsize="small", parse_math=False)
    strip.colorbar(picture, ax=panels, label=name)
