import numpy as np
import pytest

from anynoise.numerics.resolution import resolution

NOISE = np.random.default_rng(0).standard_normal(3000)


@pytest.mark.parametrize("stored", [np.float32, np.float64])
@pytest.mark.parametrize(("step", "offset"), [(1, 0), (0.1, 0), (0.254, 0), (1 / 128, 0), (10, 0), (2, 1), (1, 0.5)])
def test_the_step_of_rounded_values_is_found(step, offset, stored):
    values = ((30 * NOISE + 500).round() * step + offset).astype(stored).astype(float)
    assert resolution(*np.unique(values, return_counts=True)) == pytest.approx((step, offset), rel=1e-7)


@pytest.mark.parametrize("count", [40, 3000])
def test_unrounded_values_have_none(count):
    assert resolution(*np.unique(NOISE[:count], return_counts=True)) == (0, 0)
