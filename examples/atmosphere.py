"""Temperature structure from 20 to 120 km, with correlation lengths rising to 10 km up and 85 km along."""

import numpy as np
from matplotlib.figure import Figure

import anynoise as an

altitude = np.linspace(20, 120, 201)
vertical = an.VonKarman(
    slope=np.interp(altitude, [20, 120], [-3, -2]),
    corr_length=np.interp(altitude, [20, 120], [1.75, 10]),
    variance=np.interp(altitude, [20, 120], [0.02, 0.07]) ** 2,
)
horizontal = an.VonKarman(slope=-5 / 3, corr_length=np.interp(altitude, [20, 120], [10, 85]))
generator = an.Layered(vertical, horizontal, shape=(201, 512), spacing=(0.5, 2.0), order=None)
scenes = generator.sample(40, rng=0, dtype="float32")

figure = Figure(figsize=(10, 3.4), layout="constrained")
scene, profile = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
picture = scene.imshow(
    scenes[0], cmap="RdBu_r", vmin=-0.2, vmax=0.2, origin="lower", extent=(0, 1024, 20, 120), aspect="auto"
)
scene.set(xlabel="distance, km", ylabel="altitude, km")
figure.colorbar(picture, ax=scene, label="δT / T")
profile.plot(scenes.std((0, 2)), altitude, label="40 scenes")
profile.plot(np.sqrt(vertical.variance), altitude, "k--", label="asked for")
profile.set(xlabel="deviation")
profile.legend(fontsize="small")
figure.savefig("atmosphere.png", dpi=90)
