"""The basic data set of the paper's section 8."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from anynoise.core import checks, seeds
from anynoise.core.types import ArrayLike, Seed
from anynoise.generator.base import Generator
from anynoise.generator.white import normal
from anynoise.mos.categories import RULES, Observer, Rule, categorise
from anynoise.mos.forecast import ForecastModel, Prog
from anynoise.mos.limits import MOST_CATEGORIES, MOST_FIELDS, MOST_VALUES
from anynoise.mos.predictands import Climatology, InHouse, Ratio
from anynoise_backends import HostArray


class DataSet(NamedTuple):
    """One row for each time at which the model's forecast is valid.

    Attributes
    ----------
    predictors : array (n, p)
        Forecast at the training lag in training rows, and at the testing lag in the others.
    observed, actual : integer array (n,)
        The categories after and before the observer's errors.
    predictand : array (n,)
    train, test : integer array
        The numbers of the rows in each part.

    Examples
    --------
    >>> import anynoise as an
    >>> from anynoise import mos
    >>> experiment = mos.Experiment(an.Multivariate.parametric(3, 0.5, 0.5, 0.5, length=90))
    >>> data = experiment.data_set(rng=0)
    >>> data.predictors[data.train].shape, data.observed[data.test].shape
    ((60, 3), (30,))
    """

    predictors: HostArray
    observed: HostArray
    actual: HostArray
    predictand: HostArray
    train: HostArray
    test: HostArray


@dataclasses.dataclass(frozen=True)
class Experiment:
    """Everything that decides a data set.

    Parameters
    ----------
    fields : Generator
        Of the real primary fields ``(n, p)``, such as a `Multivariate`. There are at most 10,000 fields and
        2**28 values, counting every member of a `Climatology`.
    predictand : callable
        From the fields to the real predictand ``(n,)``. By default `Ratio`.
    model : ForecastModel
    observer : Observer, optional
        By default a perfect one.
    prog : Prog
    categories : int
        At most 1000.
    rule : "population", "width" or "variance"
    train_fraction : float
    split : "random" or "time"
        Neighbouring samples are correlated, so a random split flatters a method that can memorise. A
        split by time trains on the start and tests on the end.
    gap : int
        Samples left out between the two parts of a split by time.

    Examples
    --------
    >>> import anynoise as an
    >>> from anynoise import mos
    >>> data = mos.Experiment(an.Multivariate.parametric(9, 0.5, 0.5, 0.5, length=300)).data_set(rng=0)
    >>> data.predictors.shape, len(data.train), len(data.test)
    ((300, 9), 200, 100)
    """

    fields: Generator
    predictand: Callable[[HostArray], ArrayLike] = dataclasses.field(default_factory=Ratio)
    model: ForecastModel = dataclasses.field(default_factory=ForecastModel)
    observer: Observer | None = None
    prog: Prog = dataclasses.field(default_factory=Prog)
    categories: int = 3
    rule: Rule = "population"
    train_fraction: float = 2 / 3
    split: Literal["random", "time"] = "random"
    gap: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.fields, Generator) or len(self.fields.shape) != 2 or self.fields.batch_shape:
            raise TypeError(f"fields must be one generator of shape (n, p); got {self.fields!r:.80}")
        n, categories = self.fields.shape[0], checks.whole("categories", self.categories, 2, MOST_CATEGORIES)
        p = checks.whole("the number of fields", self.fields.shape[1], 1, MOST_FIELDS)
        values = (self._members or 1) * (n + self.prog.method_lag) * p
        checks.whole("members × samples × fields", values, 0, MOST_VALUES)
        checks.choice("rule", self.rule, RULES)
        checks.number("train_fraction", self.train_fraction, checks.Range(0, 1))
        if checks.choice("split", self.split, ("random", "time")) == "random" and checks.whole("gap", self.gap):
            raise ValueError("gap needs split='time'")
        if self.observer is not None and len(self.observer.table) != categories:
            raise ValueError(f"the observer has {len(self.observer.table)} categories, and the experiment {categories}")
        if self._train_size < categories:
            raise ValueError(
                f"there are fewer samples to train on ({self._train_size} of {n}) than categories ({categories})"
            )
        if self._train_size + checks.whole("gap", self.gap) >= n:
            raise ValueError(
                f"no sample is left to test on: {self._train_size} of {n} train, and the gap is {self.gap}"
            )

    @property
    def _members(self) -> int | None:
        return self.predictand.members if isinstance(self.predictand, Climatology) else None

    @property
    def _train_size(self) -> int:
        return round(self.train_fraction * self.fields.shape[0])

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed.

        Parameters
        ----------
        **changes
            Arguments of `Experiment`, or ``n`` for the fields' length.

        Examples
        --------
        >>> import anynoise as an
        >>> from anynoise import mos
        >>> experiment = mos.Experiment(an.Multivariate.parametric(3, 0.5, 0.5, 0.5, length=90))
        >>> experiment.replace(n=300, categories=5).fields.shape
        (300, 3)
        """
        if "n" in changes:
            changes["fields"] = changes.get("fields", self.fields).resized((changes.pop("n"),))
        return dataclasses.replace(self, **changes)

    def error_free(self) -> Self:
        """With a perfect model and observer. For the same seed it has the same fields and split.

        Examples
        --------
        >>> import anynoise as an
        >>> from anynoise import mos
        >>> experiment = mos.Experiment(an.Multivariate.parametric(3, 0.5, 0.5, 0.5, length=90))
        >>> experiment.replace(model=mos.ForecastModel(noise=1.0)).error_free().model.noise
        0.0
        """
        return self.replace(model=ForecastModel(), observer=None)

    def data_set(self, rng: Seed = None, realisation: int = 0) -> DataSet:
        """One realisation. Fields, model noise, observer and split each have a stream of their own.

        Parameters
        ----------
        rng : int, SeedSequence, numpy.random.Generator, JAX key or None
        realisation : int
            Its number. Those of one seed are independent.

        Examples
        --------
        >>> import anynoise as an
        >>> from anynoise import mos
        >>> experiment = mos.Experiment(an.Multivariate.parametric(3, 0.5, 0.5, 0.5, length=90))
        >>> experiment.data_set(rng=0, realisation=7).predictors.shape
        (90, 3)
        """
        n, seed = self.fields.shape[0], seeds.key_of(rng)
        streams = np.random.SeedSequence([seed, checks.whole("realisation", realisation)])
        of_fields, of_model, of_observer, of_split = streams.spawn(4)
        fields, values = self._real_world(of_fields)
        actual = categorise(values, self.categories, self.rule)
        order = np.random.default_rng(of_split).permutation(n) if self.split == "random" else np.arange(n)
        train, test = np.sort(order[: self._train_size]), np.sort(order[self._train_size + self.gap :])
        white = normal(fields.shape, rng=of_model)
        predictors = self.model.predictors(fields, self.prog.test_lag, white)
        predictors[train] = self.model.predictors(fields[train], self.prog.train_lag, white[train])
        observed = actual if self.observer is None else self.observer.observe(actual, of_observer)
        return DataSet(predictors, observed, actual, values, train, test)

    def _real_world(self, rng: np.random.SeedSequence) -> tuple[HostArray, HostArray]:
        """The fields that the model forecasts, and the predictand ``method_lag`` steps after each."""
        n, p = self.fields.shape
        lag = self.prog.method_lag
        drawn = self.fields.resized((n + lag, p)).sample(self._members, rng=rng, xp="numpy")
        fields = drawn if self._members is None else drawn[0]
        values = np.asarray(self.predictand(drawn))
        if values.shape != (n + lag,):
            raise ValueError(f"predictand must return one value a step, ({n + lag},); got shape {values.shape}")
        if isinstance(self.predictand, InHouse):
            fields = np.delete(fields, self.predictand.index, axis=1)
        return fields[:n], values[lag:]
