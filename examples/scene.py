"""A compound infrared scene: a forest beside a ploughed field, and a road across both."""

import numpy as np
from matplotlib.figure import Figure

import anynoise as an

rows, columns = np.indices((250, 500))
labels = np.where(columns < 230 + 30 * np.sin(rows / 40), 0, 1)
labels[abs(rows - 60 - 0.25 * columns) < 9] = 2

forest = an.RowARMA(phi=0.85, theta=-0.2, sigma=0.55, rho=0.89, shape=labels.shape, mean=13.1)
field = an.RowARMA(phi=0.98, theta=0.6, sigma=0.25, rho=0.4, shape=labels.shape, mean=16.0)
road = an.MovingAverage(np.full((3, 3), 0.1), labels.shape, mean=20.0)
image = an.Mosaic(labels, [forest, field, road], transition=6).sample(rng=0)

figure = Figure(figsize=(8, 3.8), layout="constrained")
ax = figure.subplots()
figure.colorbar(ax.imshow(image, cmap="inferno"), label="temperature, °C")
ax.set(xlabel="cross-track pixel", ylabel="in-track pixel")
figure.savefig("scene.png", dpi=80)
