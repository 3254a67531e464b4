"""Preparing and measuring scans."""

import numpy as np
import pytest
import scipy.stats

import anynoise as an
from anynoise import ascan
from scan_truth import pearson


def test_measuring(on):
    scan = np.random.default_rng(0).integers(-32768, 32767, (2, 5, 6, 20)).astype(np.int16)

    def measure(x):
        return ascan.row_correlations(x, 2), ascan.column_correlations(x, 3), ascan.average_spectrum(x), ascan.peaks(x)

    spectrum = abs(np.fft.rfft(scan)).mean((0, 1, 2))
    expected = (
        pearson(scan[:, :, 2:], scan[:, :, :-2]),
        pearson(scan[:, 3:], scan[:, :-3]),
        spectrum / np.linalg.norm(spectrum),
    )
    for got in (on.run(measure, scan), measure(scan)):
        for a, b in zip(got, (*expected, abs(np.float64(scan)).max(-1)), strict=True):
            np.testing.assert_allclose(a, b, atol=on.tolerance(1e-5, 1e-12))
    assert ascan.peaks(np.array([[-32768, 5]], np.int16)) == 32768


def test_alignment_and_mean_removal_uncover_the_noise(on):
    late, t = np.array([0, 3, -4, 0, 7, -1, 0]), np.arange(120)
    echoes = 100 * np.exp(-(((t - 25 - late[:, None]) / 5) ** 2)) * np.cos(t - 25 - late[:, None])

    def prepare(x):
        aligned, shifts = ascan.align(x, (0, 50))
        return ascan.gate(ascan.remove_mean_signal(aligned), 20, 100), shifts

    rest, shifts = on.run(prepare, echoes + an.normal(120, 7, rng=0))
    np.testing.assert_array_equal(shifts, late)
    assert rest.shape == (7, 80)
    assert abs(rest).max() < 5


def test_chi_squared_is_the_papers_sum():
    result = ascan.chi_squared([0.0] * 14 + [1.0] * 6, [0, 1] * 20, bins=2)
    assert result == pytest.approx((3.2, 1, scipy.stats.chi2.sf(3.2, 1)))
