import numpy as np
import scipy.integrate
import scipy.special

from anynoise_backends.portable.gamma import log_gamma


def test_log_gamma():
    z = np.geomspace(1e-3, 1e3, 200)
    np.testing.assert_allclose(log_gamma(np, z), scipy.special.gammaln(z), rtol=1e-14, atol=1e-14)
