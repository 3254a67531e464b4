"""Each job beside a fairly written peer, in the same dtype. A job returns the two callables."""

import itertools
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.signal
import scipy.special

import anynoise as an
import fastest
import peers

F32 = np.float32
MODEL = an.VonKarman(-5 / 3, 1.75)
BATCH = (32768, 1024)
SEEDS = itertools.count()


class Job(NamedTuple):
    name: str
    beside: str
    floor: float
    aim: float | None
    share: float
    """The part of the job that the peer is timed on, where all of it would take minutes."""
    build: Callable[[int], tuple[Callable[[], object], Callable[[], object]]]
    """From the number of threads."""
    table: str
    """That of "white" gives our time over the other's, so its floor is a ceiling."""


JOBS: list[Job] = []


def job(name, beside, floor, aim=None, share=1.0, table="speed"):
    def add(build):
        JOBS.append(Job(name, beside, floor, aim, share, build, table))
        return build

    return add


def numpy_rng():
    return np.random.default_rng(next(SEEDS))


@job("white noise, 32768×1024", "`standard_normal`", 6, 10)
def white(threads):
    return lambda: an.normal(1024, 32768, rng=next(SEEDS), dtype=F32), lambda: numpy_rng().standard_normal(BATCH, F32)


@job("white noise, 32768×1024", "MKL", 1, 1.2, table="fastest")
def white_beside_mkl(threads):
    return white(threads)[0], fastest.on_every_core(fastest.Normals.fill, BATCH, SEEDS, threads)


@job("white noise, 32768×1024, into `out`", "fresh memory", 1, table="fastest")
def reusing(threads):
    out = np.empty(BATCH, F32)
    return lambda: an.normal(1024, rng=next(SEEDS), out=out), white(threads)[0]


def autoregression(count, length, order=6, dtype=F32, calls=1, burn_in=0):
    generator = an.Autoregressive(MODEL, length, 0.1, order)
    b, a = np.array([generator.innovation_variance**0.5], dtype), np.array([1, *generator.coefficients], dtype)

    def ours():
        return [generator.sample(count, rng=next(SEEDS), dtype=dtype) for _ in range(calls)]

    # Without a burn-in the peer is flattered: its signals do not start stationary.
    def peer():
        return [
            scipy.signal.lfilter(b, a, numpy_rng().standard_normal((count, burn_in + length), dtype))
            for _ in range(calls)
        ]

    return ours, peer


LFILTER = "NumPy + `lfilter`"
job("AR(6), 32768×1024", LFILTER, 7, 12)(lambda _: autoregression(*BATCH))
job("AR(6), 32768×1024, float64", LFILTER, 4)(lambda _: autoregression(*BATCH, dtype=np.float64))


@job("AR(6), 32768×1024, JAX, jitted", "`jax.random.normal` + `scan`", 4, 6)
def jitted(threads):
    import jax

    generator = an.Autoregressive(MODEL, 1024, 0.1, 6)
    ours, peer = jax.jit(lambda key: generator.sample(32768, rng=key)), peers.jax_autoregression(generator, BATCH)
    return [lambda f=f: f(jax.random.key(next(SEEDS))).block_until_ready() for f in (ours, peer)]


@job("Levinson, order 20, 500,000 systems, float64", "`solve_toeplitz` on each", 60, share=0.04)
def levinson(threads):
    acov = np.random.default_rng(0).uniform(0.5, 0.95, (500_000, 1)) ** np.arange(21) ** 0.8
    return lambda: an.levinson(acov), lambda: [scipy.linalg.solve_toeplitz(r[:-1], r[1:]) for r in acov[:20_000]]


@job("100,000 models × 256, with set-up", "`kv`, `solve_toeplitz`, `lfilter` on each", 15, share=0.05)
def many_models(threads):
    slopes, lengths = np.random.default_rng(0).uniform([-3.5, 1], [-1.3, 10], (100_000, 2)).T

    def ours():
        return an.Autoregressive(an.VonKarman(slopes, lengths), 256, 0.1, 6).sample(rng=next(SEEDS), dtype=F32)

    return ours, lambda: peers.model_by_model(slopes[:5000], lengths[:5000], numpy_rng())


def embedded():
    """The generator, its embedding's size, and the amplitudes that a user would work out for that."""
    generator = an.Circulant(MODEL, 1024, 0.1)
    (size,) = generator.embedding
    eigenvalues = np.fft.rfft(MODEL.covariance(0.1 * np.minimum(np.arange(size), size - np.arange(size)))).real
    amplitude = np.sqrt(np.maximum(eigenvalues, 0) * size / 2).astype(F32)
    amplitude[[0, -1]] *= 2**0.5
    return generator, size, amplitude


@job("circulant, 32768×1024", "MKL + ducc0", 1.8, 2.5, table="fastest")
def circulant_beside_mkl(threads):
    generator, size, amplitude = embedded()
    peer = fastest.on_every_core(fastest.circulant(amplitude / size, size), BATCH, SEEDS, threads)
    assert math.isclose(peer().var(), 1, rel_tol=0.01)
    return lambda: generator.sample(32768, rng=next(SEEDS), dtype=F32), peer


@job("circulant, 32768×1024", "the same embedding on NumPy + `scipy.fft`", 5, 8)
def circulant(threads):
    generator, size, amplitude = embedded()

    def peer():
        spectrum = numpy_rng().standard_normal((32768, 2 * len(amplitude)), F32).view(np.complex64)
        spectrum *= amplitude
        return scipy.fft.irfft(spectrum, size, workers=threads, overwrite_x=True)[:, :1024]

    return lambda: generator.sample(32768, rng=next(SEEDS), dtype=F32), peer


@job("the paper's comparison: AR(6), 32768×1024", "our own circulant", 1)
def against_fft(threads):
    generators = an.Autoregressive(MODEL, 1024, 0.1, 6), an.Circulant(MODEL, 1024, 0.1)
    return [lambda g=g: g.sample(32768, rng=next(SEEDS), dtype=F32) for g in generators]


@job("pink noise, 32768×1024", "colorednoise (float64 only)", 5)
def coloured(threads):
    import colorednoise

    generator = an.Spectral(an.PowerLaw(1.0), 1024)
    return lambda: generator.sample(32768, rng=next(SEEDS), dtype=F32), lambda: colorednoise.powerlaw_psd_gaussian(
        1, BATCH
    )


def large_field():
    import gaussianfft

    # Its range is where the Bessel argument reaches 4.744.
    variogram = gaussianfft.variogram("matern32", *[12 * 4.744 / math.sqrt(3)] * 2)
    assert math.isclose(variogram.corr(12.0), an.Matern(1.5, 12).covariance(12.0), rel_tol=1e-6)
    return lambda: an.Circulant(an.Matern(1.5, 12.0), (1024, 1024)), lambda: gaussianfft.simulate(
        variogram, 1024, 1.0, 1024, 1.0
    )


@job("1024×1024 Matérn field", "gaussianfft (float64 only)", 10, 20)
def field(threads):
    build, peer = large_field()
    generator = build()
    return lambda: generator.sample(rng=next(SEEDS), dtype=F32), peer


@job("1024×1024 Matérn field, with set-up", "gaussianfft (float64 only)", 1)
def first_field(threads):
    build, peer = large_field()
    return lambda: build().sample(rng=next(SEEDS), dtype=F32), peer


@job("256×256 Matérn field", "GSTools' default generator (float64 only)", 500)
def small_field(threads):
    import gstools

    gstools.config.NUM_THREADS = threads
    theirs = gstools.SRF(gstools.Matern(dim=2, nu=1.5, len_scale=12 / math.sqrt(2)), seed=0)
    generator = an.Circulant(an.Matern(1.5, 12.0), (256, 256))
    return lambda: generator.sample(rng=next(SEEDS), dtype=F32), lambda: theirs.structured([np.arange(256.0)] * 2)


def rasters():
    peaks = np.random.default_rng(0).gumbel(60, 12, 2000)
    return an.AScan.from_pulse(10e6, 8e6, 100e6, 0.5, 0.1, (50, 50, 51), peaks=peaks)


@job("a million A-scans, 400×50×50×51", "the same pipeline in vectorised NumPy", 12)
def ascans(threads):
    generator = rasters()
    return lambda: generator.sample(400, rng=next(SEEDS), dtype=F32), lambda: peers.scans(
        generator, 400, numpy_rng(), threads
    )


@job("a million A-scans, again", "the paper's iteration, vectorised over scans", 1, share=0.25)
def iterated(threads):
    generator = rasters()
    return (
        lambda: generator.sample(400, rng=next(SEEDS), dtype=F32),
        lambda: peers.scans(generator, 100, numpy_rng(), threads, peers.iterate),
    )


@job("RowARMA, 256×250×500", "NumPy + `lfilter` down and along", 5)
def backgrounds(threads):
    phi, theta = np.linspace([0.8, 0.1], [0.95, 0.3], 250, dtype=F32).T
    generator = an.RowARMA(phi, theta, 0.5, 0.89, (250, 500), 13.1)

    def peer():
        white = numpy_rng().standard_normal((250, 256, 500), F32)
        image = scipy.signal.lfilter(F32([0.5 * math.sqrt(1 - 0.89**2)]), F32([1, -0.89]), white, axis=0)
        for row in range(250):
            image[row] = scipy.signal.lfilter(F32([1, -theta[row]]), F32([1, -phi[row]]), image[row]) + F32(13.1)
        return image

    return lambda: generator.sample(256, rng=next(SEEDS), dtype=F32), peer


@job("RowARMA.fit, 250×500, float64", "statsmodels' ARIMA on each row", 50, share=0.04)
def row_fit(threads):
    from statsmodels.tsa.arima.model import ARIMA

    image = an.RowARMA(0.9, 0.2, 0.5, 0.89, (250, 500), 13.1).sample(rng=0)

    def peer():
        with warnings.catch_warnings(action="ignore"):
            return [ARIMA(row, order=(1, 0, 1)).fit() for row in image[::25]]

    return lambda: an.RowARMA.fit(image), peer


@job("Multivariate, 4096×1000×9, float64", "statsmodels' `simulate_var`", 5)
def multivariate(threads):
    from statsmodels.tsa.vector_ar.var_model import VARProcess

    generator = an.Multivariate.parametric(9, 0.5, 0.5, 0.25, 1000)
    carry = generator.lag1 @ np.linalg.inv(generator.lag0)
    process = VARProcess(carry[None], None, generator.lag0 - carry @ generator.lag1.T)
    return lambda: generator.sample(4096, rng=next(SEEDS)), lambda: process.simulate_var(1000, nsimulations=4096)


job("AR(6), one signal of 10⁸", LFILTER, 1)(lambda _: autoregression(1, 10**8))
job("AR(6), ten million signals of 16", LFILTER, 1)(lambda _: autoregression(10**7, 16))
job("AR(100), 8192×1024", LFILTER, 1)(lambda _: autoregression(8192, 1024, 100))
job("AR(6), one signal of 1024, 1000 calls", LFILTER, 1)(lambda _: autoregression(1, 1024, calls=1000))
job("AR(6), one signal of 1024, 1000 calls, again", f"{LFILTER}, with the paper's burn-in of 1000", 1)(
    lambda _: autoregression(1, 1024, calls=1000, burn_in=1000)
)


def beside_white_noise(name, most, aim, count, make):
    def build(threads):
        generator = make()
        return (
            lambda: generator.sample(count, rng=next(SEEDS), dtype=F32),
            lambda: an.normal(generator.shape, count, rng=next(SEEDS), dtype=F32),
        )

    job(name, "", most, aim, table="white")(build)


PHI, THETA = np.linspace([0.8, 0.1], [0.95, 0.3], 256).T
for case in [
    ("AR(6), 32768×1024", 1.5, 1.3, 32768, lambda: an.Autoregressive(MODEL, 1024, 0.1, 6)),
    ("AR(6), one signal of 3×10⁷", 2.5, 1.8, 1, lambda: an.Autoregressive(MODEL, 3 * 10**7, 0.1, 6)),
    ("RowARMA, 256 images of 256×512", 2.2, 1.7, 256, lambda: an.RowARMA(PHI, THETA, 0.5, 0.89, (256, 512), 13.1)),
    ("Multivariate, 4096×1000×9", 2.2, 1.7, 4096, lambda: an.Multivariate.parametric(9, 0.5, 0.5, 0.25, 1000)),
    ("32 Matérn fields of 1024², length 12", 3, 2.3, 32, lambda: an.Circulant(an.Matern(1.5, 12), (1024, 1024))),
    ("16 Matérn volumes of 128³, length 4", 5, 4, 16, lambda: an.Circulant(an.Matern(1.5, 4), (128, 128, 128))),
]:
    beside_white_noise(*case)
