"""Saving a model that holds a user's code, as a table of its values where a generator reads it."""

import copy
from collections.abc import Callable

import numpy as np

from anynoise.core import saved
from anynoise.core.frozen import is_own
from anynoise.models.base import Model
from anynoise.models.custom import Custom, Tabulated
from anynoise.models.stand_in import just_beyond
from anynoise_backends import Array, to_host


def holds_code(model: Model) -> bool:
    """Whether it holds a user's function or class."""
    return isinstance(model, Custom) or not is_own(type(model)) or any(map(holds_code, model.parts))


def savable(model: Model, lags: Callable[[], Array]) -> Model:
    """The same at the vectors ``lags()``. A function becomes a table, and a user's class takes one along."""
    if not holds_code(model):
        return model
    if (is_own(type(model)) and not isinstance(model, Custom)) or model.lag_axes:
        return model.with_parts([savable(part, lambda: model.lags_of_parts(lags())) for part in model.parts])
    table = _tabulate(model, lags())
    try:
        saved.encode(model)
    except saved.UnsavableError:
        return table
    with_table = copy.copy(model)
    vars(with_table)[saved.STAND_IN] = table
    return with_table


def _tabulate(model: Model, lags: Array) -> Model:
    distances = np.unique(np.concatenate([[0], np.linalg.norm(lags, axis=-1)]))
    distances = distances[np.concatenate([[True], np.diff(distances) > 1e-13 * distances[1:]])]
    # One more point keeps rounding from carrying the largest lag off the table.
    distances = np.append(distances, just_beyond(distances[-1]))
    return Tabulated(to_host(model.covariance(distances)), lags=distances)
