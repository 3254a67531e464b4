"""The imperfect model, and the lags at which it is used."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.mos.limits import MOST_FIELDS, MOST_LAG
from anynoise_backends import Array


@dataclass(frozen=True)
class ForecastModel:
    """Predictors ``x = S z + noise`` with ``S[i, j] = exp(-(alpha lag + beta |i - j| + gamma))`` (6.2, B4.1).

    The defaults are a perfect model. ``matrix`` replaces S by a p×p array, or a function of the lag.
    """

    alpha: float = 0.0
    beta: float = np.inf
    gamma: float = 0.0
    noise: float = 0.0
    matrix: Any = None

    def __post_init__(self) -> None:
        for name in ("alpha", "gamma", "noise"):
            checks.number(name, getattr(self, name), checks.NOT_NEGATIVE)
        checks.number("beta", self.beta, checks.Range(0, np.inf, "[]"))

    def distortion(self, p: int, lag: int) -> Array:
        """The matrix S at this lag, for at most 10,000 predictors."""
        checks.whole("the number of predictors", p, 1, MOST_FIELDS)
        if self.matrix is None:
            distance = abs(np.arange(p)[:, None] - np.arange(p))
            return np.exp(-self.alpha * lag - self.gamma) * np.exp(-self.beta) ** distance
        matrix = checks.parameter("matrix", self.matrix(lag) if callable(self.matrix) else self.matrix)
        if np.shape(matrix) != (p, p):
            raise ValueError(f"matrix must be {p}×{p} for these predictors; got shape {np.shape(matrix)}")
        return matrix

    def predictors(self, fields: Array, lag: int, white: Array) -> Array:
        """The model's version of ``fields`` (n, p), forecast ``lag`` steps earlier; ``white`` is standard noise."""
        return fields @ self.distortion(fields.shape[-1], lag).T + self.noise * white


@dataclass(frozen=True)
class Prog:
    """The three lags of section 3; with all positive it is the general prog.

    The model forecasts ``train_lag`` (τA) steps ahead in training and ``test_lag`` (τB) in testing, and
    the method carries that a further ``method_lag`` (τX). Each is at most 10**6.
    """

    train_lag: int = 1
    method_lag: int = 0
    test_lag: int = 1

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            checks.whole(name, value, 0, MOST_LAG)

    @classmethod
    def standard(cls, lag: int) -> "Prog":
        return cls.dynamical(lag, lag)

    @classmethod
    def perfect(cls, lag: int) -> "Prog":
        return cls(0, 0, lag)

    @classmethod
    def dynamical(cls, train_lag: int, test_lag: int) -> "Prog":
        return cls(train_lag, 0, test_lag)

    @classmethod
    def statistical(cls, lag: int) -> "Prog":
        return cls(0, lag, 0)
