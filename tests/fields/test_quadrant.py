"""The quick tables of a volume's layers, beside the transform of the whole ring."""

import numpy as np
import pytest

import anynoise as an
from anynoise.fields import sheets
from anynoise.fields.embedding import accuracy, quadrant
from anynoise.fields.embedding.domain import Domain
from anynoise.fields.embedding.ring import Ring
from anynoise_backends import get_backend

RINGS = [
    (Ring((100, 130), (200, 270), False), (1.0, 1.0)),
    (Ring((90, 70), (225, 192), True), (1.0, 2.5)),
    (Ring((160, 200), (200, 243), False), (0.7, 1.0)),
]
MODELS = [
    family(length)
    for length in (2.0, 6.0, 15.0, 40.0, 300.0)
    for family in (
        lambda length: an.VonKarman(-5 / 3, length, 1e-20),
        lambda length: an.Matern(1.5, length) + an.Nugget(0.01),
        an.Exponential,
        an.Gaussian,
    )
]


@pytest.mark.parametrize(("ring", "spacing"), RINGS)
def test_a_table_is_that_of_the_whole_ring_and_is_given_only_within_the_bounds(ring, spacing):
    backend, given = get_backend(), 0
    for model in MODELS:
        table = quadrant.quadrant_of(ring, spacing).unit_table(model, 1e-4, "float64")
        if table is not None:
            factor = ring.factor(Domain(backend, model, ring.shape, spacing), 1e-4)
            assert accuracy.excess(factor.errors, accuracy.bounds(1e-4)) <= 1, model
            wanted = ring.standardised(backend, factor.tables)["table"]
            np.testing.assert_allclose(table**2, wanted**2, rtol=1e-9, atol=1e-15)
            given += 1
    assert 3 <= given < len(MODELS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the horizontal correlation is off")
def test_a_volume_is_the_same_either_way_and_a_layer_that_misses_still_warns(monkeypatch):
    monkeypatch.setattr(sheets, "MOST_KEPT", 500)
    volume = an.Layered(an.Exponential(1.0), an.VonKarman(-5 / 3, [10, 40, 85]), shape=(3, 512, 512))
    quick = volume.sample(rng=0)
    np.testing.assert_array_equal(quick[:2], next(volume.stream(2, rng=0)))
    cramped = an.Layered(an.Exponential(1.0), an.Exponential([2, 40]), shape=(2, 180, 180), embedding=(192, 192))
    with pytest.warns(an.AccuracyWarning, match="within a layer, the covariance.* is wrong"):
        cramped.sample(rng=0)
    monkeypatch.setattr(quadrant, "suits", lambda *_: False)
    np.testing.assert_allclose(quick, volume.sample(rng=0), atol=1e-9)
