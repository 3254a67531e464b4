"""The test bench against sections 5 and 7 of the paper, and its limits."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import anynoise as an
from anynoise import mos
from anynoise.cli import run

FIELDS = an.Multivariate.parametric(9, 0.5, 0.5, 0.5, 300)
DEFAULT = mos.Experiment(FIELDS)


@pytest.mark.parametrize(("experiment", "least"), [(DEFAULT, 0.55), (mos.Experiment(FIELDS, mos.Climatology()), 0.37)])
def test_the_defaults_beat_chance(experiment, least):
    assert mos.score(experiment, None, 20, rng=0).groupby("method").a0.mean().min() > least


def test_the_command_has_the_same_default(tmp_path):
    assert run(["generate", "mos", "--shape", "300x9", "--seed", "4", "-o", str(tmp_path / "a.csv")]) == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a.csv").predictand, DEFAULT.data_set(4).predictand)


def test_persistence_is_forecast_perfectly():
    with pytest.warns(an.DataWarning, match="constant"):
        results = mos.score(DEFAULT.replace(predictand=mos.Linear(1, 0, 0, 0)), rng=0)
    assert results.a0.tolist() == [1, 1, 1]


@pytest.mark.parametrize("sizes", [[2, 2, 1], [2, 2, 3], [2, 2, 2], [33, 33, 34], [34, 34, 33]])
def test_the_third_category_takes_the_remainder(sizes):
    assert np.bincount(mos.categorise(np.arange(sum(sizes)))).tolist() == sizes


@settings(max_examples=60)
@given(st.integers(2, 40), st.integers(0, 500), st.integers(-150, 150))
def test_populations_are_within_one_and_in_order(categories, more, exponent):
    values = np.random.default_rng(more).normal(size=categories + more) * 10.0**exponent
    labels = mos.categorise(values, categories)
    assert np.ptp(np.bincount(labels, minlength=categories)) <= 1
    assert (np.diff(labels[np.argsort(values)]) >= 0).all()


@pytest.mark.parametrize("rule", ["width", "variance"])
@pytest.mark.parametrize("scale", [1e-170, 1e-25, 1e25, 1e170])
def test_categories_do_not_depend_on_scale(rule, scale):
    values = scipy.stats.beta(2, 4).rvs(500, random_state=0)
    np.testing.assert_array_equal(mos.categorise(values * scale, 3, rule), mos.categorise(values, 3, rule))


def test_ties_that_empty_a_category_are_named():
    with pytest.warns(an.DataWarning, match="1 of 3 empty"):
        assert mos.categorise([0, 0, 0, 0, 0, 1]).tolist() == [0, 0, 0, 0, 0, 2]


@pytest.mark.parametrize(
    "call",
    [
        lambda: DEFAULT.replace(n=10**9),
        lambda: DEFAULT.replace(n=10**6, predictand=mos.Climatology(members=1000)),
        lambda: DEFAULT.replace(n=10**5, categories=1001),
        lambda: mos.Experiment(an.Ring.parametric(10_001, 0.5, 0.5, 0.5, 30)),
        lambda: mos.Climatology(members=10**6),
        lambda: mos.Prog.statistical(10**7),
        lambda: mos.Observer.random(10**6),
        lambda: mos.categorise(np.arange(5000), 1001),
        lambda: mos.class_errors([0], [0], 10**12),
        lambda: mos.standard_methods(10**6),
        lambda: mos.score(DEFAULT, None, 10**7),
        lambda: mos.sweep(DEFAULT, n=range(100, 10**12)),
    ],
)
def test_sizes_have_limits(call):
    with pytest.raises(ValueError, match="must be at most"):
        call()
