"""Skill scores and the studies of sections 9 and 10, as tidy pandas tables."""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np

from anynoise.core import checks, seeds
from anynoise.mos.experiment import DataSet, Experiment
from anynoise.mos.limits import MOST_CATEGORIES, MOST_REALISATIONS
from anynoise.mos.methods import standard_methods
from anynoise_backends import Array

Methods = Mapping[str, Any] | None


def class_errors(forecast: Any, observed: Any, categories: int = 3) -> Array:
    """How many forecasts are 0, 1, ... categories off. One between categories goes to the nearest.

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
    return np.bincount(
        abs(np.clip(np.round(forecast), 0, categories - 1) - observed).astype(int).ravel(), minlength=categories
    )


def score(experiment: Experiment, methods: Methods = None, realisations: int = 1, *, rng: Any = None) -> Any:
    """Train and test a fresh copy of each method, by default the `standard_methods`, on each realisation.

    Each row has the counts ``n0``, ``n1``, ... of class errors over the test set, and the fractions ``a0``, ...
    There are at most 10**6 realisations.
    """
    pandas, seed, rows = checks.optional("pandas", "mos"), seeds.key_of(rng), []
    methods = standard_methods() if methods is None else methods
    if not isinstance(methods, Mapping) or not all(
        hasattr(m, "fit") and hasattr(m, "predict") for m in methods.values()
    ):
        raise TypeError(f"methods must map names to objects with fit and predict; got {methods!r:.80}")
    for realisation in range(checks.whole("realisations", realisations, 1, MOST_REALISATIONS)):
        data = experiment.data_set(seed, realisation)
        for name, method in methods.items():
            counts = class_errors(_forecast(method, data), data.observed[data.test], experiment.categories)
            row = {"method": name, "realisation": realisation, "n_train": len(data.train), "n_test": len(data.test)}
            row |= {f"n{j}": count for j, count in enumerate(counts)}
            rows.append(row | {f"a{j}": count / len(data.test) for j, count in enumerate(counts)})
    return pandas.DataFrame(rows)


def _forecast(method: Any, data: DataSet) -> Array:
    seen = data.observed[data.train]
    if (seen == seen[0]).all():
        # There is one thing to learn, and many classifiers refuse to be fitted to it.
        return np.full(len(data.test), seen[0])
    trained = copy.deepcopy(method)
    trained.fit(data.predictors[data.train], seen)
    return trained.predict(data.predictors[data.test])


def inherent_and_apparent(
    experiment: Experiment, methods: Methods = None, realisations: int = 1, *, rng: Any = None
) -> Any:
    """`score` without and with the model's and observer's errors, on the same fields, told apart by ``skill``."""
    seed, versions = seeds.key_of(rng), {"inherent": experiment.error_free(), "apparent": experiment}
    return _stacked(
        [({"skill": name}, score(each, methods, realisations, rng=seed)) for name, each in versions.items()]
    )


def sweep(
    experiment: Experiment,
    methods: Methods = None,
    realisations: int = 1,
    *,
    rng: Any = None,
    **axes: Sequence[Any] | Mapping[Any, Any],
) -> Any:
    """`score` at every combination of values for arguments of `Experiment.replace`, with one seed for all.

    Each argument becomes a column. Give a mapping to label its values, as in
    ``fields={p: Multivariate.parametric(p, ...) for p in (3, 9)}``. Combinations times realisations are at
    most 10**6.
    """
    seed, tables = seeds.key_of(rng), []
    axes = {name: values if isinstance(values, Sized) else list(values) for name, values in axes.items()}
    runs = math.prod(map(len, axes.values())) * checks.whole("realisations", realisations, 1)
    checks.whole("combinations × realisations", runs, 0, MOST_REALISATIONS)
    labelled = [values.items() if isinstance(values, Mapping) else [(v, v) for v in values] for values in axes.values()]
    for combination in itertools.product(*labelled):
        labels, changes = ({name: pair[side] for name, pair in zip(axes, combination, strict=True)} for side in (0, 1))
        tables.append((labels, score(experiment.replace(**changes), methods, realisations, rng=seed)))
    return _stacked(tables)


def _stacked(tables: list[tuple[dict[str, Any], Any]]) -> Any:
    wider = [
        table.assign(**{k: [v] * len(table) for k, v in labels.items()})[[*labels, *table]] for labels, table in tables
    ]
    return checks.optional("pandas", "mos").concat(wider, ignore_index=True)


def paired_test(results: Any, first: str, second: str, measure: str = "a0") -> Any:
    """Whether two methods differ: Student's paired test over realisations, a row for each setting in ``results``."""
    from scipy import stats

    for name in (first, second):
        checks.choice("method", name, list(results["method"].unique()))
    settings, rows = list(results.columns[: results.columns.get_loc("method")]), []
    for labels, group in results.groupby(settings, sort=False) if settings else [((), results)]:
        wide = group.pivot(index="realisation", columns="method", values=measure)
        gaps = (wide[first] - wide[second]).to_numpy()
        checks.whole("the number of realisations for a paired test", len(gaps), 2)
        error = stats.sem(gaps) if np.ptp(gaps) else 0.0
        p_value = 2 * stats.t.sf(abs(gaps.mean()) / error, len(gaps) - 1) if error else float(not gaps.any())
        margin = stats.t.ppf(0.975, len(gaps) - 1) * error
        found = {
            "difference": gaps.mean(),
            "low": gaps.mean() - margin,
            "high": gaps.mean() + margin,
            "p_value": p_value,
        }
        rows.append(dict(zip(settings, labels, strict=True)) | found)
    return checks.optional("pandas", "mos").DataFrame(rows)
