"""The PSD of a model that has no closed form for it."""

import numpy as np
import pytest

import anynoise as an


@pytest.mark.parametrize("length", [1e-40, 1e-25, 1e23, 1e40])
def test_a_psd_by_quadrature_in_any_unit(length):
    got = an.Stable(1.0, length).psd([0, 1 / length], 3)
    np.testing.assert_allclose(got, 8 * np.pi * length**3 / np.array([1, 1 + 4 * np.pi**2]) ** 2, rtol=1e-7)


def test_a_psd_by_quadrature_of_very_different_lengths():
    lengths = np.array([1e-12, 1, 3.3, 1e6])
    np.testing.assert_allclose(an.Stable(1.0, lengths).psd(0.0), 2 * lengths, rtol=1e-7)
    np.testing.assert_allclose(an.Spherical(lengths).psd(0.0), 0.75 * lengths, rtol=1e-7)


def test_a_psd_that_diverges_at_zero_is_refused():
    with pytest.raises(ValueError, match="dies away too slowly"):
        an.Custom(lambda r: (1 + r) ** -0.8).psd(0.0)


def test_a_psd_by_quadrature_follows_the_covariances_own_oscillation():
    got = an.Custom(lambda r: np.exp(-r / 1e4) * np.cos(r)).psd(0.0)
    assert got == pytest.approx(2e-4, rel=0.02)
