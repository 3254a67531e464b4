"""The imperfect model, and the lags at which it is used."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike
from anynoise.mos.limits import MOST_FIELDS, MOST_LAG
from anynoise_backends import HostArray


@dataclass(frozen=True)
class ForecastModel:
    """Predictors ``x = S z + noise`` with ``S[i, j] = exp(-(alpha lag + beta |i - j| + gamma))`` (6.2, B4.1).

    The defaults are a perfect model.

    Parameters
    ----------
    alpha : float
        How fast the forecast fades with the lag.
    beta : float
        How fast the mixing of two fields falls with the distance between their numbers.
    gamma : float
        The loss at any lag.
    noise : float
        The deviation of the added noise.
    matrix : array (p, p) or callable, optional
        S itself, or a function from the lag to S, in place of the formula.

    Examples
    --------
    >>> from anynoise import mos
    >>> mos.ForecastModel(alpha=0.1).distortion(2, lag=3).round(2)
    array([[0.74, 0.  ],
           [0.  , 0.74]])
    """

    alpha: float = 0.0
    beta: float = np.inf
    gamma: float = 0.0
    noise: float = 0.0
    matrix: ArrayLike | Callable[[int], ArrayLike] | None = None

    def __post_init__(self) -> None:
        for name in ("alpha", "gamma", "noise"):
            checks.number(name, getattr(self, name), checks.NOT_NEGATIVE)
        checks.number("beta", self.beta, checks.Range(0, np.inf, "[]"))

    def distortion(self, p: int, lag: int) -> HostArray:
        """The matrix S at this lag.

        Parameters
        ----------
        p : int
            The number of predictors, at most 10,000.
        lag : int

        Examples
        --------
        >>> from anynoise import mos
        >>> mos.ForecastModel(beta=1.0).distortion(3, lag=0)[0].round(2)
        array([1.  , 0.37, 0.14])
        """
        checks.whole("the number of predictors", p, 1, MOST_FIELDS)
        if self.matrix is None:
            distance = abs(np.arange(p)[:, None] - np.arange(p))
            return np.exp(-self.alpha * lag - self.gamma) * np.exp(-self.beta) ** distance
        matrix = checks.parameter("matrix", self.matrix(lag) if callable(self.matrix) else self.matrix)
        if np.shape(matrix) != (p, p):
            raise ValueError(f"matrix must be {p}×{p} for these predictors; got shape {np.shape(matrix)}")
        return matrix

    def predictors(self, fields: HostArray, lag: int, white: HostArray) -> HostArray:
        """The model's version of the fields, forecast ``lag`` steps earlier.

        Parameters
        ----------
        fields : array (n, p)
        lag : int
        white : array (n, p)
            Standard white noise.

        Examples
        --------
        >>> import numpy as np
        >>> from anynoise import mos
        >>> mos.ForecastModel(noise=0.5).predictors(np.array([[1.0, 2.0]]), 1, np.array([[1.0, -1.0]]))
        array([[1.5, 1.5]])
        """
        return fields @ self.distortion(fields.shape[-1], lag).T + self.noise * white


@dataclass(frozen=True)
class Prog:
    """The three lags of section 3; with all positive it is the general prog.

    Parameters
    ----------
    train_lag : int
        τA, the steps that the model forecasts ahead in training. Each lag is at most 10**6.
    method_lag : int
        τX, the steps that the method carries the forecast further.
    test_lag : int
        τB, the steps that the model forecasts ahead in testing.

    Examples
    --------
    >>> from anynoise import mos
    >>> mos.Prog(2, 0, 2) == mos.Prog.standard(2)
    True
    """

    train_lag: int = 1
    method_lag: int = 0
    test_lag: int = 1

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            checks.whole(name, value, 0, MOST_LAG)

    @classmethod
    def standard(cls, lag: int) -> Self:
        """Train and test on the model's forecasts at one lag.

        Parameters
        ----------
        lag : int

        Examples
        --------
        >>> from anynoise import mos
        >>> mos.Prog.standard(2)
        Prog(train_lag=2, method_lag=0, test_lag=2)
        """
        return cls.dynamical(lag, lag)

    @classmethod
    def perfect(cls, lag: int) -> Self:
        """Train at lag 0, and test on the model's forecasts.

        Parameters
        ----------
        lag : int

        Examples
        --------
        >>> from anynoise import mos
        >>> mos.Prog.perfect(2)
        Prog(train_lag=0, method_lag=0, test_lag=2)
        """
        return cls(0, 0, lag)

    @classmethod
    def dynamical(cls, train_lag: int, test_lag: int) -> Self:
        """The model does all the forecasting, at one lag in training and another in testing.

        Parameters
        ----------
        train_lag, test_lag : int

        Examples
        --------
        >>> from anynoise import mos
        >>> mos.Prog.dynamical(1, 3)
        Prog(train_lag=1, method_lag=0, test_lag=3)
        """
        return cls(train_lag, 0, test_lag)

    @classmethod
    def statistical(cls, lag: int) -> Self:
        """The method does all the forecasting.

        Parameters
        ----------
        lag : int

        Examples
        --------
        >>> from anynoise import mos
        >>> mos.Prog.statistical(2)
        Prog(train_lag=0, method_lag=2, test_lag=0)
        """
        return cls(0, lag, 0)
