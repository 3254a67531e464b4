"""A table that took the place of a user's code in a saved file. It knows the model only at the lags that were saved."""

import numpy as np

from anynoise.core import checks
from anynoise_backends import HostArray


def just_beyond(distance: float) -> float:
    """The last lag of a stand-in, which marks it as one."""
    return distance * (1 + 1e-9) + 1e-300


def is_stand_in(lags: tuple[float, ...] | None) -> bool:
    return lags is not None and lags[-1] == just_beyond(lags[-2])


def warn_unless_saved(lags: HostArray, r: HostArray, eps: float) -> None:
    """Warn if the distances ``r`` reach beyond the saved ``lags``, or are those of a grid with another spacing."""
    r = r[r > 0]
    if not r.size:
        return
    slack = max(1e-9, 8 * eps)
    if r.max() > lags[-1] * (1 + slack):
        fault = f"beyond its last lag, {lags[-1]:g}, where it is taken as zero"
    # An embedding bends its far lags freely, so only the nearest tells of the grid.
    elif np.min(abs(lags - r.min())) > slack * r.min():
        fault = "between its lags, where it is interpolated"
    else:
        return
    checks.warn(
        f"this model was saved as a table of its values on one grid, and is read {fault}; define its class before"
        " loading, or give model= again"
    )
