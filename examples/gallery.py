"""The four kinds of noise in one picture."""

import numpy as np
from matplotlib.figure import Figure

import anynoise as an

figure = Figure(figsize=(11, 2.9), layout="constrained")
air, ground, climate, sound = figure.subplots(1, 4)

layers = an.VonKarman(-5 / 3, np.geomspace(0.3, 6, 300)), an.VonKarman(-7 / 3, np.geomspace(1, 15, 300))
air.imshow(
    an.Layered(*layers, shape=(300, 400), spacing=0.2, order=None).sample(rng=1),
    cmap="RdBu_r",
    origin="lower",
    extent=(0, 80, 0, 60),
)
air.set(title="atmosphere", xlabel="distance, km", ylabel="altitude, km")

rows, columns = np.indices((300, 400))
forest = an.Circulant(an.Matern(1.2, 4.0), rows.shape)
field = an.RowARMA(0.95, 0.3, 0.15, 0.5, rows.shape, mean=1.5)
labels = (columns > 200 + 50 * np.sin(rows / 50)).astype(int)
ground.imshow(an.Mosaic(labels, [forest, field], transition=12).sample(rng=0), cmap="inferno")
ground.set(title="infrared background", xlabel="cross-track pixel", ylabel="in-track pixel")

series = an.Multivariate.parametric(4, mu=0.3, kappa_a=0.92, kappa_b=0.3, length=200).sample(rng=0)
climate.plot(series + 3.5 * np.arange(4), linewidth=0.9)
climate.set(
    title="multivariate series", xlabel="day", ylabel="variable", yticks=3.5 * np.arange(4), yticklabels=range(4)
)

scan = an.AScan.from_pulse(10e6, 6e6, 100e6, mean=0.85, spread=0.08, shape=(12, 120)).sample(rng=0)
sound.plot(np.arange(120) / 100, scan.T / 3 + np.arange(12), color="black", linewidth=0.8)
sound.set(title="ultrasonic A-scans", xlabel="time, µs", ylabel="position")
for ax in (air, ground):
    ax.set_aspect("auto")
figure.savefig("gallery.png", dpi=90)
