"""A linear system for any spectrum: each step is predicted from a few lags and from slow averages of the past.

This is the spectrum of greatest entropy that leaves a filter bank's states with their measured covariance
(Byrnes, Georgiou and Lindquist, 2000). It is always stable, and the lags' correlations are matched exactly.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from anynoise.series.angles import angles_of
from anynoise_backends import HostArray

_FLOOR = 1e-11
"""Of each variance, as white noise. It keeps the equations solvable."""
_CLOSE_RATIO, _WIDE_RATIO = 1.55, 2.5
"""Between memories: the first follows each octave, and the second is for those of which a record holds few."""
_WELL_KNOWN = 100
"""The memories in a record from which that holds."""
_LONGEST_MEMORY = 1e5
"""In steps. Float32 carries no more."""
_SERIES_LAGS = (1, 2, 4, 6, 8, 12, 16, 24, 32, 48)
_TABLE_LAGS = (4, 6, 8, 12, 16)
_MOST_STATES = 192
_CLOSE_ENOUGH = 0.005
"""In the logarithm of the prediction's error variance, which is an rms error of 0.4 dB in the spectrum."""


class Predictor(NamedTuple):
    """``x[t] = gains @ state[t-1] + root @ noise[t]``."""

    gains: HostArray
    root: HostArray
    state_factor: HostArray
    """Cholesky's, of the states' covariance."""


@dataclasses.dataclass(frozen=True)
class Bank:
    """Orthonormal filters on each variable: plain ``lags``, then averages with these ``memories`` in steps."""

    lags: int
    memories: tuple[float, ...]

    @classmethod
    def chosen(cls, frequency: HostArray, power: HostArray, steps: int, present: float) -> "Bank":
        """The smallest that predicts a record of ``steps``, of which ``present`` are there, about as well as any."""
        variables = power.shape[-1]
        most = max(min(_MOST_STATES, int(present / 8)) // variables, 1)
        # A matrix of cross-spectra needs more frequencies under it than it has rows.
        longest = min(steps / (6 * variables), _LONGEST_MEMORY)

        def within_budget(lags: int) -> "Bank":
            memories = [max(lags / 2, 2.0)]
            while memories[-1] < longest:
                memories.append(
                    memories[-1] * (_CLOSE_RATIO if memories[-1] * _WELL_KNOWN * variables**2 < steps else _WIDE_RATIO)
                )
            memories[-1] = longest
            places = np.linspace(0, len(memories) - 1, min(len(memories), most - lags))
            return cls(lags, tuple(np.exp(np.interp(places, range(len(memories)), np.log(memories))).tolist()))

        choices = [lags for lags in (_TABLE_LAGS if variables > 1 else _SERIES_LAGS) if 2 * lags <= most]
        banks = [within_budget(lags) for lags in choices or [min(most, max(most - 1, 1), 3)]]
        errors = np.array([bank.log_error(frequency, power) + 3 * bank.size * variables / present for bank in banks])
        bank = banks[int(np.argmax(errors <= errors.min() + _CLOSE_ENOUGH))]
        # Slow averages go where they gain nothing, unless slow swings hold much of the variance.
        shorter = [cls(bank.lags, bank.memories[:count]) for count in range(len(bank.memories) + 1)]
        errors = np.array([each.log_error(frequency, power) + 3 * each.size * variables / present for each in shorter])
        needed = np.searchsorted(bank.memories, 10 * _integral_time(frequency, power, steps))
        return shorter[max(int(errors.argmin()), int(needed))]

    @property
    def size(self) -> int:
        return self.lags + len(self.memories)

    @functools.cached_property
    def _poles(self) -> HostArray:
        return np.concatenate([np.zeros(self.lags), np.exp(-1 / np.array(self.memories))])

    def _responses(self, frequency: HostArray) -> HostArray:
        """(bands, 1 + size): of the present value, and of each state a step earlier."""
        delay = np.exp(-2j * np.pi * frequency)
        responses, passed = [np.ones_like(delay)], delay
        for pole in self._poles:
            responses.append(passed * math.sqrt(1 - pole**2) / (1 - pole * delay))
            passed = passed * (delay - pole) / (1 - pole * delay)
        return np.stack(responses, axis=1)

    def _step(self) -> HostArray:
        """(size, 1 + size): the new states, from the input and the old states."""
        units = np.eye(1 + self.size)
        rows, passed = [], units[0]
        for state, pole in zip(units[1:], self._poles, strict=True):
            rest = math.sqrt(1 - pole**2)
            rows.append(pole * state + rest * passed)
            passed = rest * state - pole * passed
        return np.array(rows)

    def _covariance(self, frequency: HostArray, power: HostArray) -> HostArray:
        """Of the present values and the states a step earlier."""
        responses, variables, terms = self._responses(frequency), power.shape[-1], 1 + self.size
        pairs = (responses[:, :, None] * responses[:, None, :].conj()).reshape(len(frequency), -1)
        blocks = (pairs.T @ power.reshape(len(frequency), -1)).real.reshape(terms, terms, variables, variables)
        covariance = blocks.transpose(0, 2, 1, 3).reshape(terms * variables, -1)
        variances = np.diag(covariance)[:variables]
        return covariance + np.diag(np.tile(_FLOOR * np.where(variances > 0, variances, 1.0), terms))

    def predictor(self, frequency: HostArray, power: HostArray) -> Predictor:
        covariance, variables = self._covariance(frequency, power), power.shape[-1]
        # With the present value last, Cholesky's factor holds the regression and its error.
        factor = np.linalg.cholesky(np.roll(covariance, (-variables, -variables), (0, 1)))
        past, across, error = (
            factor[:-variables, :-variables],
            factor[-variables:, :-variables],
            factor[-variables:, -variables:],
        )
        directions, sizes, _ = np.linalg.svd(error)
        return Predictor(np.linalg.solve(past.T, across.T).T, (directions * sizes) @ directions.T, past)

    def log_error(self, frequency: HostArray, power: HostArray) -> float:
        root = self.predictor(frequency, power).root
        return 2 * float(np.linalg.slogdet(root)[1]) / len(root)

    def whitener(self, frequency: HostArray, power: HostArray) -> HostArray:
        """(bands, variables, variables): the filter that turns the fitted spectrum into white noise."""
        gains, root, _ = self.predictor(frequency, power)
        by_state = gains.reshape(len(root), self.size, len(root))
        predicted = np.einsum("fs,isj->fij", self._responses(frequency)[:, 1:], by_state, optimize=True)
        return np.linalg.inv(root) @ (np.eye(len(root)) - predicted)

    def system(self, frequency: HostArray, power: HostArray) -> tuple[HostArray, HostArray]:
        """The angles and weights of a `StateSpace`, whose variables have a variance of 1."""
        gains, root, factor = self.predictor(frequency, power)
        variables = len(root)
        step = np.kron(self._step(), np.eye(variables))
        feed, carry = step[:, :variables], step[:, variables:]
        white_step = np.linalg.solve(factor, np.hstack([feed @ root, (carry + feed @ gains) @ factor]))
        output = factor[:variables]
        return angles_of(white_step, output / np.linalg.norm(output, axis=1, keepdims=True))


def _integral_time(frequency: HostArray, power: HostArray, steps: int) -> float:
    """In steps, of the slowest variable."""
    own = np.einsum("fii->fi", power).real
    slow = own[frequency <= 8 / steps].sum(0) / np.maximum(own.sum(0), 1e-300)
    return float(slow.max()) * steps / 32
