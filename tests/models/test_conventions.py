"""Lengths and angles against those of GSTools and scikit-learn."""

import math

import gstools
import numpy as np
import pytest
from sklearn.gaussian_process import kernels

import anynoise as an

R = np.array([0, 0.1, 0.7, 2, 5.5])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (an.Exponential(2.0, 3.0), gstools.Exponential(len_scale=2.0, var=3.0)),
        (an.Gaussian(2.0 * math.sqrt(2 / math.pi)), gstools.Gaussian(len_scale=2.0)),
        (an.Matern(1.3, 2.0 * math.sqrt(2)), gstools.Matern(len_scale=2.0, nu=1.3)),
        (an.Spherical(2.0), gstools.Spherical(len_scale=2.0)),
        (an.Stable(1.5, 2.0), gstools.Stable(len_scale=2.0, alpha=1.5)),
        (an.RationalQuadratic(1.5, 2.0 / math.sqrt(2)), gstools.Rational(len_scale=2.0, alpha=1.5)),
        (an.VonKarman(-3.6, 2.0), gstools.Matern(integral_scale=2.0, nu=1.3)),
    ],
)
def test_the_documented_conversion_from_gstools(ours, theirs):
    np.testing.assert_allclose(ours.covariance(R), theirs.covariance(R), atol=1e-7)


@pytest.mark.parametrize(("scales", "angles"), [([3.0, 1.0], 0.6), ([3.0, 1.0, 0.5], [0.6, -0.3, 1.1])])
def test_rotation_against_gstools(scales, angles):
    theirs = gstools.Exponential(dim=len(scales), len_scale=scales, angles=angles)
    lags = np.random.default_rng(0).normal(size=(20, len(scales)))
    ours = an.Anisotropic(an.Exponential(1.0), scales, angles)
    np.testing.assert_allclose(ours.covariance(lags), theirs.cov_spatial(lags.T), atol=1e-12)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (an.Matern(0.8, 2.0), kernels.Matern(2.0, nu=0.8)),
        (an.Exponential(2.0), kernels.Matern(2.0, nu=0.5)),
        (an.Gaussian(2.0), kernels.RBF(2.0)),
        (an.RationalQuadratic(0.7, 2.0), kernels.RationalQuadratic(2.0, alpha=0.7)),
    ],
)
def test_lengths_are_those_of_scikit_learn(ours, theirs):
    np.testing.assert_allclose(ours.covariance(R), theirs(R[:, None])[0], atol=1e-12)
