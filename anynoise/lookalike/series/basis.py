"""Smooth functions of time, fitted to sums over the steps of records."""

import dataclasses
from typing import Self

import numpy as np
import scipy.special

from anynoise_backends import HostArray

_ROUNDS = 12
_LEAST_VARIANCE = 1e-6
"""Of the mean variance."""


@dataclasses.dataclass(frozen=True)
class Basis:
    """Steps are gathered in cells, at which ``design`` (cells, terms) gives the functions. The first term is 1."""

    cell: HostArray
    design: HostArray
    order: HostArray
    """How fast each term varies. It is held back accordingly where there are few values."""
    at_knots: HostArray
    """(*knots, terms): the same functions where a generator takes them."""
    places: HostArray | None = None
    """Each step's place among the cells, if the functions are to be joined by lines."""

    def up_to(self, order: float) -> Self:
        kept = self.order <= order
        return dataclasses.replace(
            self, design=self.design[:, kept], order=self.order[kept], at_knots=self.at_knots[..., kept]
        )

    def at_steps(self, terms: HostArray) -> HostArray:
        at_cells = self.design @ terms
        if self.places is None or len(terms) == 1:
            return at_cells[self.cell]
        return np.interp(self.places, np.arange(len(at_cells)), at_cells)

    def _gathered(self, per_step: HostArray) -> HostArray:
        return np.bincount(self.cell, per_step, len(self.design))

    def _solve(self, sums: HostArray, weights: HostArray, terms: HostArray | None = None) -> HostArray:
        """A step of least squares from ``terms``, under a penalty of about one value for each."""
        penalty = 1e-9 + 0.02 * self.order**2
        normal = self.design.T @ (self.design * weights[:, None]) + np.diag(penalty)
        return np.linalg.solve(normal, self.design.T @ sums - (0 if terms is None else penalty * terms))

    def fit(self, sums: HostArray, counts: HostArray) -> HostArray:
        """The terms of the mean, from the sum and the number of the values at each step."""
        return self._solve(self._gathered(sums), self._gathered(counts))

    def fit_log_deviation(self, squares: HostArray, counts: HostArray) -> HostArray:
        squares, counts = self._gathered(squares), self._gathered(counts)
        variance = max(squares.sum() / counts.sum(), 1e-300)
        squares = squares + _LEAST_VARIANCE * variance * counts
        terms = np.zeros(len(self.order))
        terms[0] = np.log(variance)
        for _ in range(_ROUNDS):
            ratios = squares * np.exp(-self.design @ terms)
            # Weights of at least the ratios keep a step from overshooting.
            terms += self._solve(ratios - counts, np.maximum(counts, ratios), terms)
        return terms / 2

    def fit_probit(self, successes: HostArray, counts: HostArray) -> HostArray:
        """The terms of the mean of a standard normal value that is positive this often."""
        successes, counts = self._gathered(successes), self._gathered(counts)
        terms = np.zeros(len(self.order))
        for _ in range(2 * _ROUNDS):
            scores = np.clip(self.design @ terms, -6, 6)
            chance, slope = scipy.special.ndtr(scores), np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
            scale = slope / (chance * (1 - chance))
            terms += 0.7 * self._solve((successes - counts * chance) * scale, counts * slope * scale, terms)
        return terms
