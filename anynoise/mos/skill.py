"""Skill scores and the studies of sections 9 and 10, as tidy pandas tables."""

import copy
import itertools
import math
from collections.abc import Iterable, Mapping, Sized
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from anynoise.core import checks, seeds
from anynoise.core.types import ArrayLike, Seed
from anynoise.mos.experiment import DataSet, Experiment
from anynoise.mos.limits import MOST_CATEGORIES, MOST_REALISATIONS
from anynoise.mos.methods import Method, standard_methods
from anynoise_backends import HostArray

if TYPE_CHECKING:
    from pandas import DataFrame

Methods: TypeAlias = Mapping[str, Method] | None


def class_errors(forecast: ArrayLike, observed: ArrayLike, categories: int = 3) -> HostArray:
    """How many forecasts are 0, 1, ... categories off. One between categories goes to the nearest.

    Parameters
    ----------
    forecast, observed : array
        Of one shape.
    categories : int

    Examples
    --------
    >>> from anynoise import mos
    >>> mos.class_errors([0, 1.2, 7, 2], [0, 1, 0, 1])
    array([2, 1, 1])
    """
    categories = checks.whole("categories", categories, 1, MOST_CATEGORIES)
    forecast = np.asarray(checks.parameter("forecast", forecast))
    observed = np.asarray(checks.parameter("observed", observed, checks.Range(0, categories - 1, "[]")))
    if forecast.shape != observed.shape:
        raise ValueError(f"forecast must have the shape of observed, {observed.shape}; got {forecast.shape}")
    nearest = np.clip(np.round(forecast), 0, categories - 1)
    return np.bincount(abs(nearest - observed).astype(int).ravel(), minlength=categories)


def score(experiment: Experiment, methods: Methods = None, realisations: int = 1, *, rng: Seed = None) -> "DataFrame":
    """Train and test a fresh copy of each method on each realisation.

    Parameters
    ----------
    experiment : Experiment
    methods : mapping, optional
        From names to objects with ``fit`` and ``predict``. By default the `standard_methods`.
    realisations : int
        At most 10**6.
    rng : int, SeedSequence, numpy.random.Generator, JAX key or None

    Returns
    -------
    pandas.DataFrame
        A row for each method and realisation, with the counts ``n0``, ``n1``, ... of class errors over the test
        set, and the fractions ``a0``, ``a1``, ...

    Examples
    --------
    >>> import anynoise as an
    >>> from anynoise import mos
    >>> experiment = mos.Experiment(an.Multivariate.parametric(3, 0.5, 0.5, 0.5, length=90))
    >>> list(mos.score(experiment, rng=0))
    ['method', 'realisation', 'n_train', 'n_test', 'n0', 'n1', 'n2', 'a0', 'a1', 'a2']
    """
    pandas = checks.optional("pandas", "mos")
    seed = seeds.key_of(rng)
    methods = standard_methods() if methods is None else methods
    if not isinstance(methods, Mapping) or not all(
        hasattr(method, "fit") and hasattr(method, "predict") for method in methods.values()
    ):
        raise TypeError(f"methods must map names to objects with fit and predict; got {methods!r:.80}")
    rows = []
    for realisation in range(checks.whole("realisations", realisations, 1, MOST_REALISATIONS)):
        data = experiment.data_set(seed, realisation)
        for name, method in methods.items():
            counts = class_errors(_forecast(method, data), data.observed[data.test], experiment.categories)
            row = {"method": name, "realisation": realisation, "n_train": len(data.train), "n_test": len(data.test)}
            row |= {f"n{j}": count for j, count in enumerate(counts)}
            rows.append(row | {f"a{j}": count / len(data.test) for j, count in enumerate(counts)})
    return pandas.DataFrame(rows)


def _forecast(method: Method, data: DataSet) -> HostArray:
    seen = data.observed[data.train]
    if (seen == seen[0]).all():
        # There is one thing to learn, and many classifiers refuse to be fitted to it.
        return np.full(len(data.test), seen[0])
    trained = copy.deepcopy(method)
    trained.fit(data.predictors[data.train], seen)
    return trained.predict(data.predictors[data.test])


def inherent_and_apparent(
    experiment: Experiment, methods: Methods = None, realisations: int = 1, *, rng: Seed = None
) -> "DataFrame":
    """`score` without and with the model's and observer's errors, on the same fields, told apart by ``skill``.

    Parameters
    ----------
    experiment, methods, realisations, rng
        As for `score`.

    Examples
    --------
    >>> import anynoise as an
    >>> from anynoise import mos
    >>> experiment = mos.Experiment(an.Multivariate.parametric(3, 0.5, 0.5, 0.5, length=90))
    >>> noisy = experiment.replace(model=mos.ForecastModel(noise=1.0))
    >>> list(mos.inherent_and_apparent(noisy, rng=0)["skill"].unique())
    ['inherent', 'apparent']
    """
    seed = seeds.key_of(rng)
    versions = {"inherent": experiment.error_free(), "apparent": experiment}
    return _stacked(
        [({"skill": name}, score(each, methods, realisations, rng=seed)) for name, each in versions.items()]
    )


def sweep(
    experiment: Experiment,
    methods: Methods = None,
    realisations: int = 1,
    *,
    rng: Seed = None,
    **axes: Iterable[Any],
) -> "DataFrame":
    """`score` at every combination of values for arguments of `Experiment.replace`, with one seed for all.

    Parameters
    ----------
    experiment, methods, realisations, rng
        As for `score`. Combinations times realisations are at most 10**6.
    **axes : sequence or mapping
        The values of each argument, which becomes a column. Give a mapping to label its values, as in
        ``fields={p: Multivariate.parametric(p, ...) for p in (3, 9)}``.

    Examples
    --------
    >>> import anynoise as an
    >>> from anynoise import mos
    >>> experiment = mos.Experiment(an.Multivariate.parametric(3, 0.5, 0.5, 0.5, length=90))
    >>> mos.sweep(experiment, rng=0, n=[90, 120])["n_test"].tolist()
    [30, 30, 30, 40, 40, 40]
    """
    seed = seeds.key_of(rng)
    sized = {name: values if isinstance(values, Sized) else list(values) for name, values in axes.items()}
    runs = math.prod(map(len, sized.values())) * checks.whole("realisations", realisations, 1)
    checks.whole("combinations × realisations", runs, 0, MOST_REALISATIONS)
    tables = []
    for combination in itertools.product(*map(_labelled, sized.values())):
        labels = {name: label for name, (label, _) in zip(axes, combination, strict=True)}
        changes = {name: value for name, (_, value) in zip(axes, combination, strict=True)}
        tables.append((labels, score(experiment.replace(**changes), methods, realisations, rng=seed)))
    return _stacked(tables)


def _labelled(values: Iterable[Any]) -> Iterable[tuple[Any, Any]]:
    return values.items() if isinstance(values, Mapping) else [(value, value) for value in values]


def _stacked(tables: list[tuple[dict[str, Any], "DataFrame"]]) -> "DataFrame":
    """One table, in which each part's labels are its first columns."""
    wider = []
    for labels, table in tables:
        columns = {name: [label] * len(table) for name, label in labels.items()}
        wider.append(table.assign(**columns)[[*labels, *table]])
    return checks.optional("pandas", "mos").concat(wider, ignore_index=True)


def paired_test(results: "DataFrame", first: str, second: str, measure: str = "a0") -> "DataFrame":
    """Whether two methods differ: Student's paired test over realisations.

    Parameters
    ----------
    results : pandas.DataFrame
        From `score`, `sweep` or `inherent_and_apparent`, with at least 2 realisations.
    first, second : str
        The methods' names.
    measure : str
        The column to compare.

    Returns
    -------
    pandas.DataFrame
        A row for each setting in ``results``, with the mean ``difference`` of the first less the second, its 95%
        interval from ``low`` to ``high``, and the ``p_value``.

    Examples
    --------
    >>> import anynoise as an
    >>> from anynoise import mos
    >>> experiment = mos.Experiment(an.Multivariate.parametric(3, 0.5, 0.5, 0.5, length=90))
    >>> results = mos.score(experiment, realisations=3, rng=0)
    >>> list(mos.paired_test(results, "discriminant", "linear regression"))
    ['difference', 'low', 'high', 'p_value']
    """
    for name in (first, second):
        checks.choice("method", name, list(results["method"].unique()))
    settings, rows = list(results.columns[: results.columns.get_loc("method")]), []
    for labels, group in results.groupby(settings, sort=False) if settings else [((), results)]:
        wide = group.pivot(index="realisation", columns="method", values=measure)
        gaps = (wide[first] - wide[second]).to_numpy()
        rows.append(dict(zip(settings, labels, strict=True)) | _student_test(gaps))
    return checks.optional("pandas", "mos").DataFrame(rows)


def _student_test(gaps: HostArray) -> dict[str, float]:
    from scipy import stats

    freedom = checks.whole("the number of realisations for a paired test", len(gaps), 2) - 1
    mean = gaps.mean()
    error = stats.sem(gaps) if np.ptp(gaps) else 0.0
    p_value = 2 * stats.t.sf(abs(mean) / error, freedom) if error else float(not gaps.any())
    margin = stats.t.ppf(0.975, freedom) * error
    return {"difference": mean, "low": mean - margin, "high": mean + margin, "p_value": p_value}
