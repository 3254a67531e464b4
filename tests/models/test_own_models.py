"""A user's model is right however it is written, or else refused with the cause."""

import json
from collections.abc import Sequence
from typing import Annotated

import jax
import numpy as np
import pytest

import anynoise as an
from helpers import exact_covariance, grid_lags

R = np.array([0.0, 1.0, 2.5])


class Decay(an.Model):
    length: an.Positive

    def correlation(self, lag, b):
        return b.xp.exp(-lag / self.length)


class StaticVariance(Decay):
    variance: float = 1.0


class ConstantVariance(Decay):
    variance = 900.0


class DerivedVariance(Decay):
    sigma: an.Positive

    @property
    def variance(self):
        return self.sigma**2


class Product(an.Model):
    first: an.Model
    second: an.Model
    variance: an.Positive = 1.0

    def correlation(self, r, backend):
        return self.first.correlation(r, backend) * self.second.correlation(r, backend)


def model_of(formula, **annotations):
    return type("Mine", (an.Model,), {"__annotations__": annotations, "correlation": formula})


@pytest.mark.parametrize(
    "model",
    [
        StaticVariance(2.0, 900.0),
        ConstantVariance(2.0),
        DerivedVariance(2.0, 30.0),
        Decay(2.0) + an.Exponential(2.0, 899.0),
        Product(an.Exponential(4.0, 7.0), Decay(4.0), 900.0),
    ],
    ids=repr,
)
def test_the_variance_is_delivered_however_it_is_declared(model):
    expected = 900 * np.exp(-abs(grid_lags(12)[..., 0]) / 2)
    for generator in (an.Circulant(model, 12), an.Autoregressive(model, 12)):
        np.testing.assert_allclose(exact_covariance(generator), expected, atol=1e-6)
    built_in = an.Spectral(an.Exponential(2.0, 900.0), 4, binning="sampled")
    np.testing.assert_allclose(built_in.replace(psd=model).sample(rng=0), built_in.sample(rng=0), rtol=1e-5)


def test_a_formula_sees_the_variance_that_it_was_given():
    def with_nugget(self, r, backend):
        return backend.xp.where(r == 0, 1.0, (1 - self.nugget / self.variance) * backend.xp.exp(-r))

    model = model_of(with_nugget, variance=an.Positive, nugget=an.Positive)([100.0, 400.0], 0.5)
    np.testing.assert_allclose(an.Circulant(model, 50).covariance(1), np.array([99.5, 399.5]) / np.e)


@pytest.mark.parametrize("generator", [an.Circulant, an.Autoregressive, an.Spectral])
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda self, r, b: self.variance * b.xp.exp(-r), "must be 1 at r = 0, and is 9; leave the amplitude out"),
        (lambda self, r, b: b.xp.sin(r) / r, "must be 1 at r = 0, and is nan; give its limit"),
        (lambda self, r, b: b.xp.exp(1j * r), "must return a real array"),
    ],
)
def test_what_is_no_correlation_is_named(generator, formula, message):
    with pytest.raises((ValueError, TypeError), match=f"Mine.correlation {message}"):
        generator(model_of(formula, variance=an.Positive)(9.0), 10)


def test_under_tracing_it_gives_nan():
    sill = model_of(lambda self, r, b: self.sill * b.xp.exp(-r), sill=an.Positive)
    covariance = jax.jit(lambda value: sill(value).covariance(R))
    assert np.isnan(covariance(9.0)).all()
    np.testing.assert_allclose(covariance(1.0), np.exp(-R), rtol=1e-6)


def test_a_cusp_has_a_gradient():
    cusp = model_of(lambda self, r, b: b.xp.exp(-((r / self.length) ** 0.5)), length=an.Positive)
    roots = np.sqrt(R / 2)
    slope = jax.jit(jax.grad(lambda length: cusp(length).covariance(R).sum()))(2.0)
    assert slope == pytest.approx((np.exp(-roots) * roots / 4).sum(), rel=1e-5)


class Powered(an.Exponential):
    alpha: Annotated[an.Value, an.Range(0, 2, "(]")]
    label: str = "mine"

    def correlation(self, r, backend):
        return backend.xp.exp(-((r / self.length) ** self.alpha))


def test_a_new_correlation_drops_the_parents_closed_forms():
    model = Powered(5.0, 3.0, alpha=2.0)
    assert model.psd(0.05) == pytest.approx(3 * 5 * np.sqrt(np.pi) * np.exp(-((np.pi * 5 * 0.05) ** 2)))
    variogram = model.on_grid(model.set_up_backend(), [R], [1.0], variogram=True)
    np.testing.assert_allclose(variogram, 3 - 3 * np.exp(-(R**2) / 25))
    assert not model.has_power_law


def test_forms_that_still_hold_are_kept():
    class Renamed(an.Exponential):
        pass

    class OnALine(an.Model):
        def check_dimension(self, ndim):
            raise ValueError("only on a line")

    class Written(OnALine):
        def correlation(self, r, backend):
            return backend.xp.exp(-r)

    assert Renamed(1e20).has_exact_variogram
    with pytest.raises(ValueError, match="only on a line"):
        an.Circulant(Written(), (4, 4))
    with pytest.raises(TypeError, match="Tabulated has no correlation to replace"):
        type("Mine", (an.Tabulated,), {"correlation": Written.correlation})


def test_a_subclass_of_a_built_in_model_adds_arguments(tmp_path):
    model = Powered(5.0, alpha=[1.0, 1.5], label="two")
    np.testing.assert_allclose(model.covariance(R), np.exp(-((R / 5) ** [[1], [1.5]])))
    np.testing.assert_allclose(jax.jit(lambda each: each.covariance(R))(model), model.covariance(R), rtol=1e-5)
    an.Circulant(model, 20).save(tmp_path / "saved.json")
    assert an.load(tmp_path / "saved.json").model == model
    with pytest.raises(ValueError, match=r"alpha must be in \(0, 2\]"):
        model.replace(alpha=3.0)


def test_an_optional_parameter_is_checked_and_batches():
    def formula(self, r, backend):
        return backend.xp.exp(-r if self.length is None else -r / self.length)

    optional = model_of(formula, length=an.Positive | None)
    np.testing.assert_allclose(an.Autoregressive(optional(None), 9).covariance(1), 1 / np.e)
    np.testing.assert_allclose(optional([1, 2, 4]).covariance(R), np.exp(-R / [[1], [2], [4]]))
    with pytest.raises(ValueError, match="length must be finite and > 0"):
        optional(-2.0)
    with pytest.raises(TypeError, match="range of lengths cannot be checked"):
        model_of(formula, lengths=tuple[an.Positive, ...])


def test_a_list_is_a_batch_or_a_declared_sequence_or_refused():
    for annotation in (an.Value, an.ArrayLike):
        assert model_of(Decay.correlation, length=annotation)([1.0, 2.0]).batch_shape == (2,)
    for annotation in (tuple[float, ...], Sequence[float], list[float] | None):
        assert model_of(Decay.correlation, length=annotation)([1.0, 2.0]).length == (1.0, 2.0)
    for annotation in (float, float | None):
        with pytest.raises(TypeError, match=r"length takes one value.*anynoise\.Real"):
            model_of(Decay.correlation, length=annotation)([1.0, 2.0])
    with pytest.raises(TypeError, match=r"first must be an instance of Model; got 3\.0"):
        Product(3.0, Decay(1.0))
    with pytest.raises(ValueError, match="variance must be finite and > 0"):
        StaticVariance(1.0, -1.0)


def test_post_init_runs():
    class Short(Decay):
        def __post_init__(self):
            if self.length > 5:
                raise ValueError("too long")

    with pytest.raises(ValueError, match="too long"):
        Short(1.0).replace(length=6.0)


class OfCovariances(an.Model):
    terms: tuple[an.Model, ...]

    @property
    def variance(self):
        return self.terms[0].variance * self.terms[1].variance

    def correlation(self, r, backend):
        return self.terms[0].covariance(r) * self.terms[1].covariance(r) / self.variance


@pytest.mark.parametrize("second", [an.Gaussian(3.0, 2.0), an.Tabulated([2, 1, 0.3]), Decay(3.0) + an.Nugget(1.0)])
def test_a_model_of_batched_models(second):
    first = an.Exponential([1.0, 2.0, 3.0], [4.0, 5.0, 6.0])
    lags = np.arange(3.0)
    expected = first.covariance(lags) * second.covariance(lags)
    for model in (Product(first, second, [8.0, 10.0, 12.0]), OfCovariances([first, second])):
        np.testing.assert_allclose(model.covariance(lags), expected)
        np.testing.assert_allclose(an.Circulant(model, 300).covariance(lags), expected, atol=1e-3)
        np.testing.assert_allclose(an.Autoregressive(model, 300).covariance(lags[:2]), expected[:, :2])


def test_a_model_of_models_differentiates_and_has_a_spectrum():
    slope = jax.grad(lambda length: Product(an.Exponential(length), Decay(2.0)).covariance(1.0))(2.0)
    assert slope == pytest.approx(np.exp(-1) / 4, rel=1e-5)
    np.testing.assert_allclose(Product(an.Exponential([2.0, 6.0]), Decay(2.0)).psd(0.0), [2, 3], rtol=1e-6)
    with pytest.raises(ValueError, match="must be isotropic"):
        Product(an.Anisotropic(Decay(1.0), [1, 2]), Decay(1.0))


@pytest.fixture
def stand_in(tmp_path):
    """Of a model and its part, whose classes are unknown."""
    an.Circulant(Product(Decay(40.0), an.Exponential(40.0)), 16).save(path := tmp_path / "saved.json")
    path.write_text(path.read_text().replace(json.dumps(__name__)[:-1], '"elsewhere'))
    return an.load(path).model


@pytest.mark.parametrize(
    ("read", "where"),
    [
        (lambda model: model.covariance(100.0), "beyond"),
        (lambda model: an.Circulant(model + an.Nugget(50.0), 400), "beyond"),
        (lambda model: an.Autoregressive(model + an.Nugget(50.0), 400, order=40), "beyond"),
        (lambda model: an.Autoregressive(model, 400, spacing=0.3, order=2), "between"),
    ],
)
def test_a_saved_table_warns_wherever_it_does_not_know_the_model(stand_in, read, where):
    np.testing.assert_allclose(stand_in.covariance(np.arange(16)), np.exp(-np.arange(16) / 20))
    with pytest.warns(an.AccuracyWarning, match=f"saved as a table.*read {where}"):
        read(stand_in)
