"""Field generators that were given a function save without it."""

import numpy as np
import pytest

import anynoise as an


@pytest.mark.parametrize(
    "build",
    [
        lambda f: an.Circulant(an.Custom(f, 30.0), (40, 70)),
        lambda f: an.Circulant(an.Anisotropic(an.Custom(f), [2, 1], 0.3), (9, 8), (1, 0.7)),
        lambda f: an.Layered(an.Custom(f, [1.0, 1.1, 1.2]), shape=(3, 8)),
        lambda f: an.Spectral(f, (5, 6)),
        pytest.param(lambda f: an.Spectral(an.Custom(f), 6, binning="rescaled"), marks=pytest.mark.slow),
    ],
)
def test_generators_of_functions_save(build, tmp_path):
    generator = build(lambda r: np.exp(-r))
    generator.save(tmp_path / "saved.json")
    np.testing.assert_allclose(an.load(tmp_path / "saved.json").sample(rng=0), generator.sample(rng=0), atol=1e-8)
