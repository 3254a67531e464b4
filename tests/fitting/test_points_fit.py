import numpy as np
import pytest
from scipy.spatial.distance import cdist

import anynoise as an

POINTS = 100 * np.random.default_rng(0).random((120, 2))


def drawn(model, points=POINTS, seed=0, **options):
    return an.Scattered(model, points, **options).sample(rng=seed)


VALUES = drawn(an.Exponential(25.0, 4.0) + an.Nugget(0.5)) + 10


def dense(model, nugget, points, values):
    """The restricted log-likelihood and the mean, from the whole matrix."""
    lags = points[:, None] - points if model.lag_axes else cdist(points, points)
    covariance = model.covariance(lags) + nugget * np.eye(len(points))
    weights = np.linalg.solve(covariance, np.ones(len(points)))
    mean = weights @ values / weights.sum()
    squares = (values - mean) @ np.linalg.solve(covariance, values - mean)
    logs = (len(points) - 1) * np.log(2 * np.pi) + np.linalg.slogdet(covariance)[1] + np.log(weights.sum())
    return -(logs + squares) / 2, mean


@pytest.mark.usually("matern")
@pytest.mark.parametrize("family", ["matern", an.Stable, "spherical", lambda length: an.Matern(1.5, length)])
def test_it_finds_the_top_of_the_dense_likelihood_with_repeats(family):
    points = np.concatenate([POINTS, POINTS[:10]])
    values = np.concatenate([VALUES, VALUES[:10] + an.normal(10, rng=3)])
    fit = an.Scattered.fit(points, values, family)
    assert (fit.log_likelihood, fit.mean) == pytest.approx(dense(fit.model, fit.nugget, points, values), abs=1e-6)
    for factor in (0.9, 1.1):
        others = [
            (fit.model.replace(**{name: getattr(fit.model, name) * factor}), fit.nugget)
            for name in ("length", "variance")
        ]
        for model, nugget in [*others, (fit.model, fit.nugget * factor)]:
            assert dense(model, nugget, points, values)[0] < fit.log_likelihood + 0.01


def test_units_offsets_order_gaps_and_copies_change_nothing():
    expected = an.Scattered.fit(POINTS, VALUES, "exponential")
    points = np.concatenate([POINTS[::-1], [[5, 5]], POINTS[:1]]) * 1e-9 + 1e-4
    values = np.concatenate([VALUES[::-1], [np.nan], VALUES[:1]]) * 1e20 + 1e25
    with pytest.warns(an.DataWarning, match="left out 1 .* index 121"):
        fit = an.Scattered.fit(points, values, an.Exponential)
    got = fit.model.length * 1e9, fit.model.variance / 1e40, fit.nugget / 1e40, (fit.mean - 1e25) / 1e20
    assert got == pytest.approx(
        (expected.model.length, expected.model.variance, expected.nugget, expected.mean), rel=1e-3
    )


def test_what_is_known_is_kept():
    fit = an.Scattered.fit(POINTS, VALUES, "exponential", nugget=0.5, mean=10)
    covariance = fit.model.covariance(cdist(POINTS, POINTS)) + 0.5 * np.eye(120)
    squares = (VALUES - 10) @ np.linalg.solve(covariance, VALUES - 10)
    assert (fit.nugget, fit.mean) == (0.5, 10)
    assert fit.log_likelihood == pytest.approx(-(squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2)


@pytest.mark.slow
@pytest.mark.thorough
def test_many_observations_on_a_sphere_give_the_parameters_and_nearly_the_dense_likelihood():
    random = np.random.default_rng(1)
    places = np.column_stack([np.degrees(np.arcsin(random.uniform(-1, 1, 1000))), random.uniform(-180, 180, 1000)])
    values = drawn(an.Exponential(0.3, 4.0) + an.Nugget(0.5), places, radius=1) - 3
    fit = an.Scattered.fit(places, values, lambda length: an.Matern(0.5, length), radius=1)
    assert (fit.model.length, fit.model.variance, fit.nugget) == pytest.approx((0.3, 4.0, 0.5), rel=0.35)
    latitude, longitude = np.radians(places).T
    space = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    exact = dense(an.Exponential(fit.model.length, fit.model.variance), fit.nugget, space, values)
    assert fit.log_likelihood == pytest.approx(exact[0], abs=2)
    assert fit.mean == pytest.approx(exact[1], abs=0.1)


@pytest.mark.thorough
@pytest.mark.parametrize("scales", [[2.5, 0.4], [0.3, 2.0, 1 / 0.6]])
def test_a_stretch_is_warned_of_and_then_found(scales):
    points = 100 * np.random.default_rng(2).random((400, len(scales)))
    values = drawn(an.Anisotropic(an.Exponential(20.0), scales, 0.6 * (len(scales) == 2)), points)
    with pytest.warns(an.DataWarning, match="anisotropic=True"):
        an.Scattered.fit(points, values, "exponential")
    model = an.Scattered.fit(points, values, "exponential", anisotropic=True).model
    np.testing.assert_allclose(model.scales, scales, rtol=0.35)
    assert np.ravel(model.angles)[0] == pytest.approx(0.6 * (len(scales) == 2), abs=0.1)


def lines(seed, ndim):
    """Boreholes in space, or slanting transects in a plane, and a model that reaches from one to the next."""
    along, across = np.tile(np.arange(12) * 1.5, 15), np.repeat(np.random.default_rng(seed).random((15, 2)), 12, 0)
    if ndim == 3:
        return np.column_stack([along, 500 * across]), an.Anisotropic(an.Exponential(1.0), [4, 200, 200])
    turn = np.array([[np.cos(0.7), np.sin(0.7)], [-np.sin(0.7), np.cos(0.7)]])
    points = np.column_stack([along, 500 * np.sort(across[:, 0]) + 30 * (np.arange(180) // 12)]) @ turn
    return points, an.Anisotropic(an.Exponential(1.0), [4, 200], 0.7)


@pytest.mark.slow
@pytest.mark.usually("3-3")
@pytest.mark.parametrize("layout", [f"{seed}-{ndim}" for ndim in (2, 3) for seed in range(6)])
def test_a_stretch_is_found_across_lines_of_points(layout):
    points, model = lines(*map(int, layout.split("-")))
    values = drawn(model, points)
    fit = an.Scattered.fit(points, values, "exponential", anisotropic=True)
    assert fit.log_likelihood > dense(model, 0.0, points, values)[0]


@pytest.mark.thorough
def test_a_stretch_across_lines_of_points_is_warned_of():
    points, model = lines(3, 3)
    with pytest.warns(an.DataWarning, match="anisotropic=True"):
        an.Scattered.fit(points, drawn(model, points), "exponential")


MISFITS = {
    "index 17": VALUES + 25 * (np.arange(120) == 17),
    "logarithm": np.exp(VALUES),
    "no correlation": an.normal(120, rng=5),
    "trend": VALUES + POINTS[:, 0],
    "on one side": (VALUES - 10) * np.where(POINTS[:, 1] > 50, 2.2, 1),
    "a Matérn model": drawn(an.Matern(4.0, 20.0) + an.Nugget(1e-3)),
}


@pytest.mark.usually("index 17", "no correlation", "logarithm")
@pytest.mark.parametrize("message", MISFITS)
def test_a_misfit_warns(message):
    with pytest.warns(an.DataWarning, match=message):
        an.Scattered.fit(POINTS, MISFITS[message], "exponential")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": VALUES[1:]}, "each of 120 points"),
        ({"values": np.where(np.arange(120) == 3, np.inf, VALUES)}, "at index 3"),
        ({"values": np.ones(120)}, "all 1"),
        ({"values": np.full(120, np.nan)}, "4 or more"),
        ({"points": POINTS[np.arange(120) % 119], "nugget": 0}, "index 0 and 119"),
        ({"points": np.full((120, 2), [5, -10.1]), "nugget": 0, "radius": 1}, r"both \(5, -10.1\)"),
        ({"points": POINTS[:, 0], "anisotropic": True}, "not on a line"),
        ({"family": "cubic"}, "family must be"),
        ({"family": an.DampedCosine}, "family must be"),
        ({"family": an.Exponential(1.0)}, "family must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        an.Scattered.fit(**{"points": POINTS, "values": VALUES, **arguments})
