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
    "air temperature, °C": an.read(folder / "sonic_usda_20hz_toa5.dat", "Ts"),
    "daily rain, mm": an.read(folder / "weather_noaa_seattle_newyork.csv", "Seattle.precipitation"),
    "infrared image": np.load(folder / "ir_drone_riverbank_counts.npy").T,
    "ultrasonic scan": np.load(folder / "us_mouse_liver_rf.npy")[0, 16:112, 100:612],
}
figure = Figure(figsize=(11, 9), layout="constrained")
rows = figure.subplots(len(records), 2, sharey="row", height_ratios=[1, 1, 2, 1.4])
for axes, (name, record) in zip(rows, records.items(), strict=True):
    measured = getattr(record, "values", record)
    low, high = np.percentile(measured, [0.2, 99.8])
    for ax, values in zip(axes, (measured, an.fit(record).sample(rng=0)), strict=True):
        if values.ndim == 1:
            ax.plot(values, linewidth=0.5)
        else:
            ax.imshow(values, vmin=low, vmax=high, cmap="gray", aspect="auto")
    axes[0].set_ylabel(name)
rows[0, 0].set_title("measured")
rows[0, 1].set_title("look-alike")
figure.savefig("lookalikes.png", dpi=80)
