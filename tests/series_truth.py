"""Plain float64 statistics to compare with, and data of every scale."""

import numpy as np
import scipy.signal
from hypothesis import strategies as st


def red(shape, seed=0, pole=0.7):
    return scipy.signal.lfilter([1], [1, -pole], np.random.default_rng(seed).normal(size=shape))


def less_mean(x):
    x = np.float64(x) - x[..., :1]
    return x - x.mean(-1, keepdims=True)


def pearson(a, b):
    a, b = (x / abs(x).max(-1, keepdims=True) for x in map(less_mean, (a, b)))
    return (a * b).sum(-1) / np.sqrt((a * a).sum(-1) * (b * b).sum(-1))


def lagged(x, lags):
    x = less_mean(x)
    return np.stack([(x[..., k:] * x[..., : x.shape[-1] - k]).sum(-1) for k in range(lags)], -1) / x.shape[-1]


def welch(x, spacing, segment):
    density = scipy.signal.welch(less_mean(x), 1 / spacing, nperseg=segment, detrend=False, return_onesided=False)[1]
    return density[..., : segment // 2 + 1]


def integral_scale(acov):
    unbiased = acov / np.arange(acov.shape[-1], 0, -1)
    return unbiased[: np.argmax(unbiased <= 0)].sum() / unbiased[0] - 0.5


def extremes(on):
    """A column, so that one call meets them all."""
    return 10.0 ** np.array(on.tolerance([-25, -21, 0, 25], [-150, -21, 0, 150]))[:, None]


SIZES = {
    "seed": st.integers(0, 99),
    "decade": st.integers(-25, 25),
    "offset": st.sampled_from([0, 1, -30, 1e4]),
    "dtype": st.sampled_from(["float32", "float64"]),
}
