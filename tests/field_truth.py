"""What the tests of fields compare with."""

import numpy as np

import anynoise as an
from helpers import grid_lags

AWKWARD_SHAPES = [10, 11, 1, 2, (8, 10), (9, 7), (4, 5, 6), (1, 7), (7, 1), (2, 2), (2, 1, 3)]


def model_matrix(model, shape, spacing=1.0):
    lags = grid_lags(shape, spacing)
    return model.covariance(lags if isinstance(model, an.Anisotropic) else np.linalg.norm(lags, axis=-1))


def covariance_with_corner(generator):
    """Of the first point with every point. The transform is linear, so its adjoint is its gradient."""
    import jax

    def corner(noise):
        return generator.transform(noise).ravel()[0]

    with jax.enable_x64(True):
        return generator.transform(np.asarray(jax.grad(corner)(np.zeros(generator.noise_shape))))


def powers_of(generator):
    """The variance at each frequency of an unbatched generator's full FFT."""
    shape = generator.shape
    lags = np.moveaxis(np.indices(shape), 0, -1) * generator.spacing
    return np.fft.fftn(generator.covariance(lags if len(shape) > 1 else lags[:, 0]), norm="forward").real
