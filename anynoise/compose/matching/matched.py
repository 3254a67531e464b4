"""A Gaussian generator that is made for a marginal map, and the figures that judge it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from anynoise.generator.base import Generator
from anynoise.numerics import grids
from anynoise_backends import Array, Backend, HostArray

TOLERANCE = 0.01
STEP_TOLERANCE = 0.1
"""Of the mean square step, which is 5% of its root."""

Error: TypeAlias = Array | Any
"""One for each model. It is None where it is not measured, which the arguments decide, so no caller need check."""


class Matched(NamedTuple):
    """The generator to map, and how far the result is from what was asked for."""

    gaussian: Generator
    correlation_error: Error
    step_error: Error


def step_error(backend: Backend, delivered: Array, wanted: Array) -> Array:
    """The signed relative error that is largest along the last axis. Steps that are lost in rounding count as right."""
    xp = backend.xp
    resolved = wanted > 1000 * backend.eps
    errors = xp.where(resolved, delivered / xp.where(resolved, wanted, 1.0) - 1, 0.0)
    highest, lowest = xp.max(errors, axis=-1), xp.min(errors, axis=-1)
    return xp.where(highest >= -lowest, highest, lowest)


def unattainable(reason: str) -> ValueError:
    return ValueError(
        f"these correlations are unattainable with this distribution: {reason}. Weaken them, raise tolerance,"
        " or pass match_correlation=False"
    )


def grid_steps(counts: Sequence[int], signed: bool) -> list[HostArray]:
    """Lags below ``counts`` along each axis. A covariance is even, so the first axis needs no negative ones."""
    return [np.arange(1 - count if signed and axis else 0, count) for axis, count in enumerate(counts)]


def lag_vectors(steps: Sequence[Array], spacing: Sequence[float]) -> Array:
    """Every combination of ``steps``, as a generator's ``covariance`` takes them."""
    vectors = grids.vectors(steps) * spacing
    return vectors if len(steps) > 1 else vectors[:, 0]
