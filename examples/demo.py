"""Generate a batch of atmospheric series, and compare what came out with what was asked for."""

import time

import anynoise as an

model = an.VonKarman(slope=-5 / 3, corr_length=1.75, variance=1e-3)
generator = an.Autoregressive(model, shape=1024, spacing=0.1)
generator.sample(64, rng=0, dtype="float32")  # The first call loads the kernels, or compiles them.

began = time.perf_counter()
signals = generator.sample(32768, rng=0, dtype="float32")
seconds = time.perf_counter() - began
print(generator)
print(
    f"{len(signals):,} signals of 1024 in {seconds:.2f} s: {signals.size / seconds / 1e6:,.0f} million samples a second"
)

measured = an.VonKarman.fit(signals[:1000], spacing=0.1, pool=True)
print(f"\n{'':12}{'asked for':>12}{'measured':>12}")
for name in ("slope", "corr_length", "variance"):
    print(f"{name:12}{getattr(model, name):12.4g}{getattr(measured, name):12.4g}")

an.report(generator).save("demo.png")
print("\nThe picture is in demo.png")
