import numpy as np
import pandas as pd
import pytest
import scipy.stats
from sklearn.neighbors import KNeighborsClassifier

import anynoise as an
from anynoise import mos

FIELDS = an.Multivariate.parametric(5, 0.3, 0.6, 0.3, 300)
BASE = mos.Experiment(FIELDS, mos.InHouse(2))
Z = an.normal((6, 3), rng=0)


def test_the_predictands():
    size = abs(Z)
    linear = mos.Linear(0.5, 1, 2, 3)(Z)
    np.testing.assert_allclose(linear[1:], 0.5 * linear[:-1] + size[1:] @ [1, 2, 3])
    np.testing.assert_allclose(np.log(mos.Product(2, 1, 2, 3)(Z)), np.log(2) + np.log(size) @ [1, 2, 3])
    np.testing.assert_allclose(mos.Ratio(2, 3, 4, 5, 6)(Z), 2 * np.exp(-3 * Z[:, 0]) / (4 + size[:, 1:] @ [5, 6]))
    climate = BASE.replace(predictand=mos.Climatology(mos.Linear(), 400)).data_set(0).predictand
    assert (climate.mean(), climate.std()) == pytest.approx((3 * np.sqrt(2 / np.pi), 0.07), abs=0.03)
    whole, in_house = BASE.replace(predictand=lambda z: z[:, 2]).data_set(0), BASE.data_set(0)
    np.testing.assert_array_equal(np.insert(in_house.predictors, 2, in_house.predictand, axis=1), whole.predictors)


@pytest.mark.parametrize(
    ("prog", "lags"),
    [
        (mos.Prog.standard(2), (2, 0, 2)),
        (mos.Prog.perfect(2), (0, 0, 2)),
        (mos.Prog.dynamical(1, 3), (1, 0, 3)),
        (mos.Prog.statistical(2), (0, 2, 0)),
        (mos.Prog(1, 2, 3), (1, 2, 3)),
    ],
)
def test_the_three_lags(prog, lags):
    experiment = mos.Experiment(FIELDS, lambda z: z[:, 0], mos.ForecastModel(0.2, 1.5, 0.1), prog=prog)
    data, fields = experiment.data_set(0), experiment.error_free().data_set(0).predictors
    for rows, lag in ((data.train, lags[0]), (data.test, lags[2])):
        s = np.exp(-(0.2 * lag + 1.5 * abs(np.subtract.outer(range(5), range(5))) + 0.1))
        np.testing.assert_allclose(data.predictors[rows], fields[rows] @ s.T, atol=1e-12)
    np.testing.assert_array_equal(data.predictand[: 300 - lags[1]], fields[lags[1] :, 0])


def test_model_noise_and_a_matrix_of_ones_own():
    data = BASE.replace(model=mos.ForecastModel(noise=0.5, matrix=lambda lag: 2 * np.eye(4))).data_set(0)
    assert (data.predictors - 2 * BASE.data_set(0).predictors).std() == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize("k", [2, 3, 5])
def test_the_three_rules_for_categories(k):
    values = scipy.stats.beta(2, 4).rvs(3001, random_state=0)
    assert np.ptp(np.bincount(mos.categorise(values, k))) <= 1
    np.testing.assert_array_equal(np.bincount(mos.categorise(values, k, "width")), np.histogram(values, k)[0])
    labels = mos.categorise(values, k, "variance")
    variances = [values[labels == j].var() for j in range(k)]
    assert np.ptp(variances) < 0.1 * np.mean(variances)
    assert (np.diff(labels[np.argsort(values)]) >= 0).all()


def test_a_long_tail_can_rule_out_equal_variances():
    with pytest.warns(an.AccuracyWarning, match="cannot be made equal"):
        mos.categorise(2.0 ** np.arange(20), 5, "variance")


def test_observed_frequencies_match_the_error_table():
    observer, actual = mos.Observer.two_parameter(0.1, 0.25), np.arange(300_000) % 3
    np.testing.assert_allclose(observer.table - 1 / 3, [[0.35, -0.1, -0.1], [-0.1, 0.35, -0.25], [-0.25, -0.25, 0.35]])
    frequencies = pd.crosstab(observer.observe(actual, rng=0), actual, normalize="columns")
    np.testing.assert_allclose(frequencies, observer.table, atol=0.006)


def test_splits():
    data = BASE.data_set(0)
    assert sorted([*data.train, *data.test]) == list(range(300))
    assert (len(data.train), data.test.min() < data.train.max()) == (200, True)
    data = BASE.replace(split="time", train_fraction=0.5, gap=10).data_set(0)
    assert (data.train.tolist(), data.test.tolist()) == (list(range(150)), list(range(160, 300)))


def test_a_random_split_flatters_a_method_that_memorises():
    slow = mos.Experiment(an.Multivariate(np.eye(6), 0.98 * np.eye(6), 300), mos.InHouse())
    results = mos.sweep(slow, {"nearest": KNeighborsClassifier(1)}, 10, rng=0, split=["random", "time"])
    skill = results.groupby("split")["a0"].mean()
    assert skill["random"] > 0.6 > 0.45 > skill["time"]


def test_a_perfect_model_and_observer_give_the_inherent_skill():
    results = mos.inherent_and_apparent(BASE.replace(observer=mos.Observer.two_parameter(1 / 3, 1 / 3)), None, 3, rng=0)
    inherent, apparent = (rows.drop(columns="skill").reset_index(drop=True) for _, rows in results.groupby("skill"))
    pd.testing.assert_frame_equal(inherent, apparent)
    assert (inherent.groupby("method").a0.mean() > 0.55).all()
    assert (inherent.n0 + inherent.n1 + inherent.n2 == 100).all()
    np.testing.assert_allclose(inherent.a0 + inherent.a1 + inherent.a2, 1)


def test_a_random_observer_leaves_a_third():
    results = mos.score(BASE.replace(observer=mos.Observer.random()), None, 30, rng=0)
    np.testing.assert_allclose(results.groupby("method").a0.mean(), 1 / 3, atol=0.03)


def test_sweeps_and_the_paired_test():
    models = {noise: mos.ForecastModel(noise=noise) for noise in (0.0, 3.0)}
    results = mos.sweep(BASE, None, 8, rng=0, model=models, n=[60, 400])
    assert list(results.columns[:3]) == ["model", "n", "method"]
    skill = results.groupby(["model", "n"]).a0.mean()
    assert skill[0.0, 400] > skill[3.0, 400] + 0.15
    tests = mos.paired_test(results, "discriminant", "linear regression")
    last = results[(results.model == 3.0) & (results.n == 400)]
    expected = scipy.stats.ttest_rel(*(last[last.method == name].a0 for name in ("discriminant", "linear regression")))
    assert tuple(tests.iloc[-1][["low", "high", "p_value"]]) == pytest.approx(
        (*expected.confidence_interval(), expected.pvalue)
    )


def test_the_skill_diagram_shows_every_realisation():
    results = mos.inherent_and_apparent(BASE, None, 2, rng=0)
    points = np.concatenate([c.get_offsets() for c in mos.skill_diagram(results).collections])
    assert sorted(map(tuple, points)) == sorted(zip(results.a0, results.a1, strict=True))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mos.Observer([[0.5, 0.5], [0.6, 0.5]]), "column 0 sums to 1.1"),
        (lambda: mos.Observer.two_parameter(0.4, 0), "at most 1/3"),
        (lambda: mos.Observer.two_parameter(-0.2, -0.2), "at least -1/3"),
        (lambda: mos.categorise([1, 2], 3), r"fewer samples \(2\) than categories \(3\)"),
        (lambda: BASE.replace(n=3), "fewer samples to train on"),
        (lambda: BASE.replace(categories=4, observer=mos.Observer.random()), "observer has 3 categories"),
        (lambda: BASE.replace(predictand=lambda z: z).data_set(), "one value a step"),
        (lambda: mos.score(BASE, {"bad": len}), "fit and predict"),
        (lambda: mos.Prog(-1), "train_lag must be at least 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
