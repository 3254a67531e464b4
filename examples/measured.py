"""Measured beside simulated: ``python examples/measured.py FOLDER``, with the files that docs/files.md lists.

With ``--statistics`` the measured signals themselves are left out of the pictures, as in the manual.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import anynoise as an

folder, with_data = Path(sys.argv[1]), "--statistics" not in sys.argv


def liver():
    gate = np.load(folder / "us_mouse_liver_rf.npy")[:, 16:112, 200:251]
    batches = {"measured": gate, "line scans": an.AScan.fit(list(gate)).sample(100, rng=0)}
    batches["50×50 rasters"] = an.AScan.fit(list(gate), (50, 50, 51)).sample(32, rng=0)
    figure = Figure(figsize=(10.5, 5.4 if with_data else 2.9), layout="constrained")
    *images, (correlations, peaks, spectra) = figure.subplots(1 + with_data, 3, squeeze=False)
    for number, (name, batch) in enumerate(batches.items()):
        for row in images:
            row[number].imshow(
                batch.reshape(-1, *batch.shape[-2:])[0], cmap="RdBu_r", vmin=-2500, vmax=2500, aspect="auto"
            )
            row[number].set(title=name, xlabel="sample", ylabel="position")
        style = {"histtype": "step", "density": True, "linewidth": 3 - number}
        correlations.hist(an.ascan.row_correlations(batch).ravel(), np.linspace(0, 1, 21), **style)
        peaks.hist(an.ascan.peaks(batch).ravel(), np.linspace(0, 4000, 21), **style)
        spectra.plot(np.fft.rfftfreq(51), an.ascan.average_spectrum(batch), label=name, linewidth=3 - number)
    correlations.set(xlabel="neighbour correlation", ylabel="probability density")
    peaks.set(xlabel="peak", ylabel="probability density")
    spectra.set(xlabel="cycles per sample", ylabel="average magnitude")
    spectra.legend(fontsize="small")
    figure.savefig("liver.png", dpi=80)


def drone():
    image = np.load(folder / "ir_drone_riverbank_counts.npy")
    # RowARMA warns of its 3 dB down the columns, which the picture shows.
    with warnings.catch_warnings(action="ignore", category=an.DataWarning):
        fits = an.RowARMA.fit(image), an.MovingAverage.fit(image)
    batches = {"measured": image[None]} | {type(fit).__name__: fit.sample(16, rng=0) for fit in fits}
    shown = list(batches)[not with_data :]
    figure = Figure(figsize=(10.5, 4.6), layout="constrained")
    panels = figure.subplot_mosaic(
        [[*shown, "cross-track"], [*shown, "in-track"]], width_ratios=[1] * len(shown) + [1.4]
    )
    for name in shown:
        panels[name].imshow(batches[name][0], cmap="inferno", vmin=image.min(), vmax=image.max())
        panels[name].set(title=name, xlabel="cross-track pixel", ylabel="in-track pixel")
    for name, batch in batches.items():
        for track, spectrum in zip(("cross-track", "in-track"), an.background.energy_spectra(batch), strict=True):
            panels[track].loglog(
                spectrum.frequency, spectrum.energy.mean(0), label=name, linewidth=1 + 2 * (name == "measured")
            )
            panels[track].set(xlabel="cycles per pixel", ylabel=f"{track} energy")
    panels["cross-track"].legend(fontsize="small")
    figure.savefig("drone.png", dpi=80)


def weather():
    values, names, _ = an.read(folder / "weather_noaa_seattle_newyork.csv")
    # The fit warns that it misses the seasons, which do not show in the distributions and correlations drawn here.
    with warnings.catch_warnings(action="ignore", category=an.DataWarning):
        fitted = an.NonGaussian.fit(values)
    batches = {"measured": values[None], "simulated": fitted.sample(100, rng=0)}
    figure = Figure(figsize=(10.5, 6.4), layout="constrained")
    *marginals, matrices = figure.subplots(3, 4, height_ratios=[1, 1, 1.5])
    for number, (label, batch) in enumerate(batches.items()):
        for column, ax in enumerate(np.ravel(marginals)):
            rain = "precipitation" in names[column]
            ax.hist(
                batch[..., column].ravel(),
                20,
                histtype="step",
                density=True,
                log=rain,
                label=label,
                linewidth=3 - 2 * number,
            )
            ax.set(xlabel=names[column], ylabel="density")
        z = (batch - batch.mean((0, 1))) / batch.std((0, 1))
        for lag in (0, 1):
            ax, pairs = matrices[2 * lag + number], (z[:, lag:], z[:, : z.shape[1] - lag])
            picture = ax.imshow(
                np.einsum("sti,stj->ij", *pairs) / pairs[0][..., 0].size, cmap="RdBu_r", vmin=-1, vmax=1
            )
            ax.set(title=f"{label}, lag {lag}", xlabel="variable", ylabel="variable")
    marginals[0][0].legend(fontsize="small")
    figure.colorbar(picture, ax=matrices, label="correlation")
    figure.savefig("weather.png", dpi=80)


liver()
drone()
weather()
