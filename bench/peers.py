"""What a careful user would write without anynoise."""

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.signal
import scipy.special

F32 = np.float32


def jax_autoregression(generator, shape):
    import jax
    import jax.numpy as jnp

    coefficients, scale = generator.coefficients.tolist(), float(generator.innovation_variance) ** 0.5

    def step(past, noise):
        value = scale * noise - sum(a * x for a, x in zip(coefficients, past, strict=True))
        return (value, *past[:-1]), value

    start = (jnp.zeros(shape[0]),) * len(coefficients)
    return jax.jit(lambda key: jax.lax.scan(step, start, jax.random.normal(key, shape[::-1]))[1].T)


def model_by_model(slopes, lengths, rng):
    signals, lags, orders = rng.standard_normal((len(slopes), 256), F32), 0.1 * np.arange(1, 7), -(slopes + 1) / 2
    rates, norms = np.sqrt(np.pi) * scipy.special.poch(orders, 0.5) / lengths, 2 / scipy.special.gamma(orders)
    acov = np.ones(7)
    for signal, nu, rate, norm in zip(signals, orders, rates, norms, strict=True):
        acov[1:] = norm * (rate * lags / 2) ** nu * scipy.special.kv(nu, rate * lags)
        a = scipy.linalg.solve_toeplitz(acov[:-1], -acov[1:])
        signal[:] = scipy.signal.lfilter(F32([np.sqrt(1 + a @ acov[1:])]), F32([1, *a]), signal)
    return signals


def dot(a, b):
    return np.einsum("...t,...t->...", a, b)[..., None]


def unit(x):
    return x / np.sqrt(dot(x, x))


def closed_form(fresh, u, v, to_u, to_v):
    """It shrinks an unattainable pair, which is cheaper than finding the nearest."""
    g, on_u, on_v = dot(u, v), dot(fresh, u), dot(fresh, v)
    det = 1 - g * g
    wu, wv = (to_u - g * to_v) / det, (to_v - g * to_u) / det
    ru, rv = (on_u - g * on_v) / det, (on_v - g * on_u) / det
    height = np.sqrt(np.maximum(1 - wu * to_u - wv * to_v, 0) / (1 - ru * on_u - rv * on_v))
    return unit(height * fresh + (wu - height * ru) * u + (wv - height * rv) * v)


def iterate(x, u, v, to_u, to_v):
    """The paper's equations 11 to 14, to 1e-4."""
    for _ in range(50):
        on_u, on_v = dot(x, u), dot(x, v)
        if max(abs(on_u - to_u).max(), abs(on_v - to_v).max()) < 1e-4:
            break
        bu, bv = (t * np.sqrt((1 - r * r) / (1 - t * t)) - r for r, t in ((on_u, to_u), (on_v, to_v)))
        x = unit(x + bu * u + bv * v)
    return x


def scans(generator, count, rng, threads, solve=closed_form):
    """Targets, spectrum, solve along anti-diagonals for all scans at once, and peaks."""
    n, m, length = generator.shape
    spectra = rng.standard_normal((n, m, count, 2 * len(generator.spectrum)), F32).view(np.complex64)
    spectra *= generator.spectrum.astype(F32)
    x = scipy.fft.irfft(spectra, length, workers=threads, overwrite_x=True)
    x -= x.mean(-1, keepdims=True)
    sizes = np.sqrt(dot(x, x))
    x /= sizes
    quantiles = generator.correlations.quantiles
    scores = rng.standard_normal((2, n, m, count, 1), F32)
    rows, columns = np.interp(scores, np.linspace(-4, 4, len(quantiles)), quantiles).astype(F32)
    for line, targets in ((x[0], rows[0]), (x[:, 0], columns[:, 0])):
        for k in range(1, len(line)):
            rest = unit(line[k] - dot(line[k], line[k - 1]) * line[k - 1])
            line[k] = targets[k] * line[k - 1] + np.sqrt(1 - targets[k] ** 2) * rest
    for diagonal in range(2, n + m - 1):
        i = np.arange(max(1, diagonal - m + 1), min(n, diagonal))
        j = diagonal - i
        x[i, j] = solve(x[i, j], x[i, j - 1], x[i - 1, j], rows[i, j], columns[i, j])
    peaks = np.maximum(x.max(-1, keepdims=True), -x.min(-1, keepdims=True))
    levels = np.linspace(0, 1, 257)
    mapped = np.interp(
        peaks * sizes, np.quantile((peaks * sizes)[:, :, 0], levels), np.quantile(generator.peaks, levels)
    )
    x *= mapped.astype(F32) / peaks
    return x
