"""The generators on a real GPU, beside CuPy's own normals and the CPU path. Fails without a GPU."""

import sys

import anynoise as an
from measure import timed
from run import GROWTH

try:
    an.normal(1, xp="cupy")
except (ImportError, RuntimeError) as error:
    sys.exit(f"error: {error}")

import cupy


def on_gpu(function):
    """The first call, and the best of the later ones."""
    first, *later = (timed(lambda: (function(), cupy.cuda.Device().synchronize())) for _ in range(6))
    return first, min(later)


def row(name, generator, count):
    first, seconds = on_gpu(lambda: generator.sample(count, xp="cupy", dtype="float32"))
    _, white = on_gpu(lambda: cupy.random.default_rng().standard_normal((count, *generator.shape), cupy.float32))
    cpu = min(timed(lambda: generator.sample(count, dtype="float32")) for _ in range(3))
    return f"| {name} × {count:,} | {first:.2f} | {1000 * seconds:.2f} | {seconds / white:.1f} | {cpu / seconds:.1f} |"


print(cupy.cuda.runtime.getDeviceProperties(0)["name"].decode())
print("| job | first call, s | later calls, ms | ÷ CuPy's white noise | times the CPU path |\n|---|---|---|---|---|")
jobs = GROWTH | {"AR(6), 10⁸": ("an.Autoregressive(an.VonKarman(), 10**8, order=6)", 1)}
for name, (expression, count) in jobs.items():
    print(row(name, eval(expression, {"an": an}), count))
