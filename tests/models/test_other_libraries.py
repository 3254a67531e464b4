"""The mappings of docs/other-libraries.md, against those libraries. test_conventions.py has the lengths."""

import gstools
import numpy as np
import pytest
import scipy.stats

import anynoise as an
from helpers import exact_covariance
from wind_truth import delivered_coherence

POINTS = 8 * np.random.default_rng(0).random((6, 2))
R = np.array([0.1, 0.7, 2, 5.5])


class OneAtATime(np.random.Generator):
    """Its normals are all 0 but the one numbered ``chosen``, so a peer's signal is a column of its linear map."""

    def __init__(self, chosen):
        super().__init__(np.random.PCG64(0))
        self.chosen, self.drawn = chosen, 0

    def normal(self, scale=1.0, size=None):
        numbers = self.drawn + np.arange(np.prod(size)).reshape(size)
        self.drawn += numbers.size
        return scale * (numbers == self.chosen)


def columns(make, numbers):
    return np.array([make(OneAtATime(number)) for number in numbers])


@pytest.mark.parametrize(
    ("ours", "theirs", "shape"),
    [
        (an.Matern(1.3, 2**0.5 * 5 / 3), gstools.Matern, {"nu": 1.3}),
        (an.RationalQuadratic(1.5, 5 / (2**0.5 * 3)), gstools.Rational, {"alpha": 1.5}),
        (an.Exponential(5 / 3), gstools.Exponential, {}),
        (an.Spherical(5 / 3), gstools.Spherical, {}),
        (an.Stable(1.5, 5 / 3), gstools.Stable, {"alpha": 1.5}),
    ],
)
def test_gstools_rescale(ours, theirs, shape):
    np.testing.assert_allclose(ours.covariance(R), theirs(len_scale=5, rescale=3, **shape).covariance(R), atol=1e-7)


def test_gstools_nugget_and_other_models():
    theirs = gstools.Gaussian(dim=1, var=3, len_scale=2, rescale=3, nugget=0.5)
    ours = an.Gaussian(2 / (2**0.5 * 3), 3.0) + an.Nugget(0.5)
    np.testing.assert_allclose(ours.variance - ours.covariance(R), theirs.variogram(R))
    cubic = gstools.Cubic(dim=1, var=3, len_scale=4)
    np.testing.assert_allclose(an.Custom(cubic.correlation, 1.0, cubic.var).covariance(R), cubic.covariance(R))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_gstools_spectrum_is_in_radians(dim):
    theirs = gstools.Exponential(dim=dim, var=3, len_scale=2).spectrum(2 * np.pi * R)
    np.testing.assert_allclose(an.Exponential(2.0, 3.0).psd(R, dim), (2 * np.pi) ** dim * theirs)


def test_gstools_angle_on_a_grid_in_either_order():
    theirs = gstools.Exponential(dim=2, len_scale=3, anis=0.4, angles=0.5)
    expected = theirs.cov_spatial(np.mgrid[:4, :3].reshape(2, -1) * [[1.0], [2.0]]).reshape(4, 3)
    xy = an.Circulant(an.Anisotropic(an.Exponential(3.0), [1, 0.4], 0.5), (4, 3), (1.0, 2.0))
    yx = an.Circulant(an.Anisotropic(an.Exponential(3.0), [1, 0.4], np.pi / 2 - 0.5), (3, 4), (2.0, 1.0))
    np.testing.assert_allclose(exact_covariance(xy).reshape(12, 4, 3)[0], expected, atol=1e-4)
    np.testing.assert_allclose(exact_covariance(yx).reshape(12, 3, 4)[0].T, expected, atol=1e-4)
    assert gstools.SRF(theirs, mode_no=4, seed=0).structured([np.arange(4), np.arange(3)]).shape == (4, 3)


def test_gstools_sphere():
    theirs = gstools.Exponential(latlon=True, geo_scale=gstools.KM_SCALE, len_scale=3000)
    ours = an.Scattered(an.Exponential(3000.0), [[10, 20], [70, 20]], radius=theirs.geo_scale)
    np.testing.assert_allclose(exact_covariance(ours)[0, 1], theirs.cov_yadrenko(np.pi / 3 * theirs.geo_scale))


@pytest.mark.parametrize("mean", [0.7, None])
def test_gstools_kriging_has_the_nugget_in_its_variance(mean):
    model, wells, values = gstools.Exponential(dim=2, var=2, len_scale=3, nugget=0.3), POINTS[:3], [1.0, -0.5, 2.0]
    theirs = gstools.krige.Krige(model, wells.T, values, mean=mean, unbiased=mean is None)
    best, doubt = theirs(POINTS[3:].T)
    ours = an.Conditioned(an.Scattered(an.Exponential(3.0, 2.0), POINTS[3:]), wells, values, noise=0.3, mean=mean)
    np.testing.assert_allclose(ours.kriging_mean, best, atol=1e-7)
    np.testing.assert_allclose(ours.kriging_variance + 0.3, doubt, atol=1e-7)


def test_gstools_conditions_by_scaling_a_free_field():
    krige = gstools.krige.Simple(gstools.Gaussian(dim=2, var=2, len_scale=3), POINTS[:3].T, [1.0, -0.5, 2.0])
    best, doubt = krige(POINTS[3:].T)
    theirs = gstools.CondSRF(krige, mode_no=8)
    np.testing.assert_allclose(theirs(POINTS[3:].T, seed=0), best + np.sqrt(doubt / 2) * theirs.raw_field)


def test_gstools_lognormal_leaves_the_correlations_to_the_map():
    gaussian = an.Circulant(an.Exponential(3.0, 0.25), 16)
    ours = an.NonGaussian(gaussian, scipy.stats.lognorm(0.5), match_correlation=False)
    theirs = gstools.normalizer.LogNormal().denormalize(gaussian.sample(rng=0))
    np.testing.assert_allclose(ours.sample(rng=0), theirs, rtol=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize(("beta", "fmin", "variance"), [(0, 0, 1.0), (1, 0, 1.07), (2, 0, 1.30), (2, 0.06, 1.0)])
def test_colorednoise_has_the_same_spectrum_but_for_a_factor(beta, fmin, variance):
    peer = pytest.importorskip("colorednoise")
    theirs = columns(lambda rng: peer.powerlaw_psd_gaussian(beta, 1024, fmin, rng), range(1026))
    expected = theirs[:, 0] @ theirs
    rounded_up = np.ceil(fmin * 1024) / 1024
    ours = an.Spectral(an.PowerLaw(beta, rounded_up / 0.1, expected[0]), 1024, 0.1)
    np.testing.assert_allclose(exact_covariance(ours)[0], expected, atol=1e-9)
    assert expected[0] == pytest.approx(variance, abs=0.01)
    assert theirs.var(axis=1).sum() == pytest.approx(1, abs=0.001)


@pytest.mark.thorough
def test_aotools_has_the_same_scales():
    peer = pytest.importorskip("aotools.turbulence")
    lags = np.arange(1, 32) * 0.125
    ours = an.atmosphere.phase_screen(0.15, 25.0, 32, 0.125)
    covariance = ours.model.covariance(np.r_[0, lags])
    np.testing.assert_allclose(covariance[1:], peer.phase_covariance(lags, 0.15, 25.0), atol=1e-5 * covariance[0])
    np.testing.assert_allclose(2 * (covariance[0] - covariance[1:]), peer.structure_function_vk(lags, 0.15, 25), 1e-3)

    flow = peer.PhaseScreenVonKarman(8, 0.125, 0.15, 25.0, random_seed=0)
    before = flow.scrn.copy()
    assert (flow.add_row()[1:] == before[:-1]).all()


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "shares"), [("ft_phase_screen", [0.79, 0.4]), ("ft_sh_phase_screen", [0.89, 0.88])])
def test_aotools_fourier_screens_lack_power(name, shares):
    make = getattr(pytest.importorskip("aotools.turbulence"), name)
    theirs = columns(lambda rng: make(0.15, 32, 0.125, 25.0, 0.01, seed=rng)[0], range(2 * 32**2 + 54))
    model = an.atmosphere.phase_screen(0.15, 25.0, 32, 0.125, inner_scale=0.01).model
    ours = 2 * (model.variance - model.covariance([0.125, 2.0]))
    np.testing.assert_allclose(((theirs[:, [1, 16]] - theirs[:, :1]) ** 2).sum(0) / ours, shares, atol=0.005)


@pytest.mark.thorough
def test_aotools_inner_scale():
    """With pixels fine enough for the cut-off, its spectrum is ours at the FFT's frequencies."""
    peer = pytest.importorskip("aotools.turbulence")
    wave = peer.ft_phase_screen(0.15, 8, 0.01, 25.0, 0.05, seed=OneAtATime(4 * 8 + 6))
    model = an.atmosphere.phase_screen(0.15, 25.0, 64, 0.01, inner_scale=0.05).model
    np.testing.assert_allclose(abs(wave).max() ** 2 * 0.08**2, model.psd(2 / 0.08, 2), rtol=0.006)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:The inplace keyword")  # The peer's use of pandas.
@pytest.mark.parametrize(("hub", "alike"), [(90.0, [True, True, True]), (40.0, [False, True, False])])
def test_pyconturb(hub, alike):
    peer = pytest.importorskip("pyconturb")
    y, z, steps = np.array([0.0, 15]), hub + np.array([-10.0, 0, 10]), 101
    grid, given = peer.gen_spat_grid(y, z), {"u_ref": 10, "z_ref": hub, "l_c": 8.1 * 0.7 * min(hub, 60)}
    theirs = peer.gen_turb(grid, T=50.5, nt=steps, seed=0, **given)
    theirs = theirs.to_numpy().reshape(steps, 2, 3, 3).transpose(0, 3, 1, 2)
    wind = an.atmosphere.kaimal(10.0, hub, y, z, steps, 0.5, "A", scale="hub")
    ours = wind.sample(rng=0)
    np.testing.assert_allclose(ours.mean(0), theirs.mean(0), atol=1e-9)
    np.testing.assert_allclose(ours[:, 0, 0, 1].std(), theirs[:, 0, 0, 0].std(ddof=1))

    # Both fix the amplitudes of v and w. Below 60 m, the peer's lengths change with the height.
    mine, its = (abs(np.fft.rfft(x[:, 1:], axis=0))[1:] for x in (ours, theirs * np.sqrt(steps / (steps - 1))))
    assert np.isclose(mine, its, rtol=1e-6).all((0, 1, 2)).tolist() == alike

    harmonics = np.array([1, 5, 20])
    coherence = peer.coherence.get_iec_cor_mat(harmonics / 50.5, grid, **given)[:, 0, ::3].reshape(3, 2, 3)
    np.testing.assert_allclose(delivered_coherence(wind.replace(scale=None), harmonics), coherence, atol=2e-5)
