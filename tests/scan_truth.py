"""Statistics of scans in plain NumPy and SciPy, to hold the package to."""

import numpy as np
import scipy.stats


def ks(a, b):
    return scipy.stats.ks_2samp(np.ravel(a), np.ravel(b), method="asymp").statistic


def pearson(a, b):
    a, b = (x - x.mean(-1, keepdims=True) for x in (np.float64(a), np.float64(b)))
    return (a * b).sum(-1) / np.sqrt((a * a).sum(-1) * (b * b).sum(-1))


def along_rows(x):
    return pearson(x[..., 1:, :], x[..., :-1, :])


def down_columns(x):
    return pearson(x[..., 1:, :, :], x[..., :-1, :, :])


def successive(correlations):
    return np.corrcoef(correlations[..., 1:].ravel(), correlations[..., :-1].ravel())[0, 1]
