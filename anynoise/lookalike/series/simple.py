"""A model of a few parameters, for a Gaussian series that one fits."""

import math
import warnings

import numpy as np

from anynoise.core import checks
from anynoise.generator.base import Generator
from anynoise.lookalike.fitted import Fitted
from anynoise.models.classic import Nugget
from anynoise.models.matern import VonKarman
from anynoise.series.autoregressive import Autoregressive
from anynoise_backends import HostArray

_HIGHEST_ORDER = 40
"""Beyond this the general filter is faster."""
_FEWEST_LENGTHS = 100
"""In a shorter record, a model's slow swings would take its signals' means far from the measured one."""
_MOST_STEPS = 1 << 18
_LAGS = 32


def simple_model(values: HostArray, spacing: float) -> Fitted | None:
    """White noise or von Kármán's model, perhaps over a noise floor, if its own checks pass."""
    mean, unit = float(np.nanmean(values)), float(np.nanmax(values) - np.nanmin(values))
    if not 1e-100 < unit < 1e100:
        return None
    noise: Generator
    if _is_white(values - mean):
        noise = Autoregressive(Nugget(float(np.nanvar(values))), len(values), spacing, 0)
        return _about(mean, noise, f"white noise of deviation {np.nanstd(values):.4g}")
    for with_floor in (False, True):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", checks.DataWarning)
                warnings.simplefilter("error", checks.AccuracyWarning)
                model = VonKarman.fit(values[:_MOST_STEPS], spacing, ndim=1, noise_floor=with_floor)
                noise = Autoregressive(
                    model + Nugget(model.noise_floor) if model.noise_floor else model, len(values), spacing
                )
        except (checks.DataWarning, checks.AccuracyWarning, ValueError):
            continue
        long_enough = _FEWEST_LENGTHS * model.corr_length < len(values) * spacing
        if noise.order <= _HIGHEST_ORDER and long_enough:
            floor = f" over a noise floor of variance {model.noise_floor:.3g}" if model.noise_floor else ""
            return _about(mean, noise, f"{model!r}{floor}")
    return None


def _about(mean: float, noise: Generator, spectrum: str) -> Fitted:
    return Fitted(noise + mean, [f"spectrum: {spectrum}", f"distribution: Gaussian about {mean:.6g}"])


def _is_white(centred: HostArray) -> bool:
    """Whether the means of blocks of every size, and the first lags, are what chance gives."""
    count, values = np.isfinite(centred).sum(), np.nan_to_num(centred / np.nanstd(centred))
    lags = range(1, min(_LAGS, len(values) // 4) + 1)
    if max(abs(values[lag:] @ values[:-lag]) for lag in lags) > 3.5 * math.sqrt(count):
        return False
    size = 4
    while (blocks := len(values) // size) >= 8:
        ratio = (values[: blocks * size].reshape(blocks, size).sum(1) ** 2).sum() / count
        if abs(math.log(ratio + 1e-300)) > 4 * math.sqrt(2 / blocks):
            return False
        size *= 4
    return True
