"""Fit four public measurements and draw each beside a look-alike: ``python lookalikes.py FOLDER``.

docs/files.md lists the files and their sources.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import anynoise as an

folder = Path(sys.argv[1])
records = {
    "vertical wind, m/s": an.read(folder / "sonic_usda_20hz_toa5.dat", "Uz"),
    "daily rain, mm": an.read(folder / "weather_noaa_seattle_newyork.csv", "Seattle.precipitation"),
    "infrared image": np.load(folder / "ir_drone_riverbank_counts.npy").T,
    "ultrasonic scan": np.load(folder / "us_mouse_liver_rf.npy")[0, 16:112, 100:612],
}
makers = ["USDA-ARS", "NOAA", "Abolt and others", "Kitware"]

figure = Figure(figsize=(11, 3.3), layout="constrained")
panels = figure.subplots(2, len(records), sharex="col", sharey="col")
for pair, (name, record), maker in zip(panels.T, records.items(), makers, strict=True):
    measured = getattr(record, "values", record)
    low, high = np.percentile(measured, [0.2, 99.8])
    for ax, values, colour in zip(pair, (measured, an.fit(record).sample(rng=0)), ("0.2", "C0"), strict=True):
        if values.ndim == 1:
            ax.plot(values, linewidth=0.4, color=colour)
            ax.set(xticks=[], xmargin=0)
            ax.spines[["top", "right"]].set_visible(False)
        else:
            ax.imshow(values, vmin=low, vmax=high, cmap="inferno" if "infrared" in name else "gray", aspect="auto")
            ax.set_axis_off()
    pair[0].set_title(f"{name} ({maker})", fontsize=10)
panels[0, 3].set_xlim(0, 170)  # The first third, in which single cycles can be seen.
panels[0, 0].set_ylabel("measured", fontsize=12)
panels[1, 0].set_ylabel("look-alike", fontsize=12, color="C0")
figure.savefig("lookalikes.png", dpi=100)
