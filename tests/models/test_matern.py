"""The accuracy of the Matérn family."""

import mpmath
import numpy as np
import pytest
import scipy.integrate
import scipy.special

import anynoise as an

ORDERS = np.array([0.05, 0.2, 0.5, 0.89, 0.9, 1, 1 + 1e-7, 1.5, 2, 3.7, 10, 50])
ARGUMENTS = np.array([0, 1e-300, 1e-30, 1e-12, 9e-8, 1.1e-7, 1e-5, 1e-3, 0.03, 0.3, 1, 3, 10, 30, 100, 800, 1e30])


@pytest.fixture(scope="module")
def bessel_truth():
    with mpmath.workdps(30):

        def value(nu, x):
            return 2 * (x / 2) ** nu * mpmath.besselk(nu, x) / mpmath.gamma(nu) if x else 1

        return np.array([[float(value(mpmath.mpf(nu), mpmath.mpf(x))) for x in ARGUMENTS] for nu in ORDERS])


def test_matern_against_mpmath(on, bessel_truth):
    got = on.run(lambda nu, x: an.Matern(nu, (2 * nu) ** 0.5).covariance(x), ORDERS, ARGUMENTS)
    assert got.dtype == on.dtype
    np.testing.assert_allclose(got, bessel_truth, rtol=0, atol=on.tolerance(3e-6, 1e-10))
    assert (got[:, 0] == 1).all()


def test_matern_on_a_dense_sweep_against_scipy():
    nu, x = np.geomspace(0.05, 50, 60), np.geomspace(1e-4, 300, 400)
    expected = 2 * (x / 2) ** nu[:, None] * scipy.special.kv(nu[:, None], x) / scipy.special.gamma(nu[:, None])
    np.testing.assert_allclose(an.Matern(nu, np.sqrt(2 * nu)).covariance(x), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("slope", [-1.2, -5 / 3, -3, -8])
def test_von_karman_has_its_integral_scale_and_slope(slope):
    model = an.VonKarman(slope, 1.75, 3.0)
    assert scipy.integrate.quad(model.covariance, 0, np.inf)[0] == pytest.approx(3.0 * 1.75, rel=1e-7)
    assert np.diff(np.log10(model.psd([1e4, 1e5])))[0] == pytest.approx(slope, abs=1e-6)
