"""Sorting a predictand into categories, and the observer who misjudges them."""

from typing import Literal, Self, TypeAlias, get_args

import numpy as np

from anynoise.core import checks
from anynoise.core.frozen import Frozen
from anynoise.core.types import ArrayLike, HostSeed
from anynoise.mos.limits import MOST_CATEGORIES
from anynoise_backends import HostArray

Rule: TypeAlias = Literal["population", "width", "variance"]
RULES = get_args(Rule)


def categorise(values: ArrayLike, categories: int = 3, rule: Rule = "population") -> HostArray:
    """Each value's category, from 0, by equal population, width or variance. Equal values share one.

    Parameters
    ----------
    values : array
        A constant is all in category 0, with a warning.
    categories : int
        At most 1000.
    rule : "population", "width" or "variance"
        By population, five values go 2, 2, 1 and seven 2, 2, 3, as in the paper.

    Examples
    --------
    >>> from anynoise import mos
    >>> mos.categorise([5, 1, 2, 9, 3, 4]), mos.categorise([5, 1, 2, 9, 3, 4], rule="width")
    (array([2, 0, 0, 2, 1, 1]), array([1, 0, 0, 2, 0, 1]))
    """
    values = np.asarray(checks.parameter("the predictand", values))
    ordered = np.sort(values, axis=None)
    if ordered.size < checks.whole("categories", categories, 2, MOST_CATEGORIES):
        raise ValueError(f"there are fewer samples ({ordered.size}) than categories ({categories})")
    checks.choice("rule", rule, RULES)
    if ordered[0] == ordered[-1]:
        checks.warn(
            f"the predictand is constant (always {ordered[0]:g}), so it is all in category 0 and any method is right;"
            " let it depend on the fields to compare methods",
            checks.DataWarning,
        )
        return np.zeros(values.shape, np.intp)
    if rule == "width":
        return np.searchsorted(np.linspace(ordered[0], ordered[-1], categories + 1)[1:-1], values)
    if rule == "variance":
        ends = _equal_variance(ordered / abs(ordered).max(), categories)
    else:
        ends = _equal_population(ordered.size, categories)
    labels = np.searchsorted(ordered[ends - 1], values)
    if empty := categories - np.unique(labels).size:
        checks.warn(
            f"equal values share a category, which leaves {empty} of {categories} empty; use fewer categories",
            checks.DataWarning,
        )
    return labels


def _equal_population(total: int, categories: int) -> HostArray:
    """Where each category but the last ends. The highest categories are the ones with one more or one less."""
    usual = (2 * total + categories - 1) // (2 * categories)
    surplus = total - usual * categories
    sizes = np.full(categories, usual)
    sizes[categories - abs(surplus) :] += np.sign(surplus)
    return sizes.cumsum()[:-1]


def _equal_variance(ordered: HostArray, categories: int) -> HostArray:
    """Where each category but the last ends. Bisect on the variance at which each is closed."""
    best, least = np.arange(1, categories), np.inf
    low, high = 0.0, 4 * ordered.var()
    for _ in range(50):
        level, ends = (low + high) / 2, [0]
        for left in range(categories - 1, 0, -1):
            rest = ordered[ends[-1] : ordered.size - left] - ordered[ends[-1]]
            count = np.arange(1, rest.size + 1)
            within = (rest**2).cumsum() / count - (rest.cumsum() / count) ** 2 <= level
            ends.append(ends[-1] + (rest.size if within.all() else int(within.argmin())))
        variances = [part.var() for part in np.split(ordered, ends[1:])]
        if (unevenness := np.ptp(variances) / max(*variances, 1e-300)) < least:
            best, least = np.array(ends[1:]), unevenness
        low, high = (level, high) if variances[-1] > level else (low, level)
    if least > 0.5:
        message = f"the variances of {categories} categories cannot be made equal; they differ by {least:.0%}"
        checks.warn(f"{message}; use fewer categories or another rule")
    return best


class Observer(Frozen):
    """An observer who misjudges categories at random.

    Parameters
    ----------
    table : array (categories, categories)
        ``table[i, j]`` is the probability of reporting category i when it is j.

    Examples
    --------
    >>> from anynoise import mos
    >>> mos.Observer([[0, 1], [1, 0]]).observe([0, 0, 1])
    array([1, 1, 0])
    """

    table: HostArray

    def __init__(self, table: ArrayLike) -> None:
        table = np.asarray(checks.parameter("table", table, checks.Range(0, 1, "[]")))
        if table.ndim != 2 or table.shape[0] != table.shape[1] or len(table) < 2:
            raise ValueError(f"table must be square, for at least 2 categories; got shape {table.shape}")
        checks.whole("the number of categories", len(table), 2, MOST_CATEGORIES)
        if (index := checks.first_false(abs(table.sum(0) - 1) <= 1e-6)) is not None:
            raise ValueError(f"each column of table must sum to 1; column {index[0]} sums to {table.sum(0)[index]:g}")
        self._set(table=table)

    @classmethod
    def two_parameter(cls, alpha: float, beta: float) -> Self:
        """Appendix B's table for three categories: perfect at 1/3 and 1/3, and random at 0 and 0.

        Parameters
        ----------
        alpha, beta : float
            Each at most 1/3, and together at least -1/3.

        Examples
        --------
        >>> from anynoise import mos
        >>> mos.Observer.two_parameter(0.3, 0.2).table[:, 0].round(2)
        array([0.83, 0.03, 0.13])
        """
        alpha, beta = checks.number("alpha", alpha), checks.number("beta", beta)
        right, a, b = 1 / 3 + alpha + beta, 1 / 3 - alpha, 1 / 3 - beta
        if min(right, a, b) < -1e-9:
            raise ValueError(
                f"alpha and beta must each be at most 1/3 and sum to at least -1/3; got {alpha:g} and {beta:g}"
            )
        return cls(np.clip([[right, a, a], [a, right, b], [b, b, right]], 0, 1))

    @classmethod
    def perfect(cls, categories: int = 3) -> Self:
        """An observer who is always right.

        Parameters
        ----------
        categories : int

        Examples
        --------
        >>> from anynoise import mos
        >>> mos.Observer.perfect().observe([2, 0, 1])
        array([2, 0, 1])
        """
        return cls(np.eye(checks.whole("categories", categories, 2, MOST_CATEGORIES)))

    @classmethod
    def random(cls, categories: int = 3) -> Self:
        """An observer whose reports say nothing of the actual category.

        Parameters
        ----------
        categories : int

        Examples
        --------
        >>> from anynoise import mos
        >>> mos.Observer.random(2).table
        array([[0.5, 0.5],
               [0.5, 0.5]])
        """
        return cls(np.ones_like(cls.perfect(categories).table) / categories)

    def observe(self, actual: ArrayLike, rng: HostSeed = None) -> HostArray:
        """What the observer reports for each actual category.

        Parameters
        ----------
        actual : integer array
        rng : int, SeedSequence, numpy.random.Generator or None

        Examples
        --------
        >>> from anynoise import mos
        >>> reported = mos.Observer([[0.9, 0.0], [0.1, 1.0]]).observe([0] * 1000, rng=0)
        >>> round(float(reported.mean()), 1)
        0.1
        """
        actual = np.asarray(actual)
        checks.within("each actual category", actual, checks.Range(0, len(self.table), "[)"))
        chances = np.random.default_rng(rng).random(actual.shape)
        reported = np.zeros(actual.shape, np.intp)
        for bounds in self.table.cumsum(0)[:-1]:
            reported += chances >= bounds[actual]
        return reported[()]
