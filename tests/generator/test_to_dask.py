import dask
import numpy as np
import pytest

import anynoise as an
from helpers import EXAMPLES

SERIES = an.Autoregressive(an.VonKarman(), 30, 0.5, order=2)


@pytest.mark.parametrize("name", ["Autoregressive", "Circulant", "Layered", "Multivariate"])
@pytest.mark.parametrize("chunks", ["auto", 2, {0: 3, 1: 1}, {0: (1, 4), 2: 4, -1: 2}])
def test_to_dask_equals_sample_for_any_chunking(name, chunks):
    generator = EXAMPLES[name](np.array([1.0, 1.1]))
    lazy = generator.to_dask(5, rng=3, chunks=chunks, dtype="float32")
    assert lazy.dtype == "float32"
    np.testing.assert_array_equal(lazy.compute(), generator.sample(5, rng=3, dtype="float32"))


@pytest.mark.slow
def test_to_dask_is_lazy_small_and_single_threaded_within_a_task(monkeypatch):
    import cloudpickle

    from anynoise.generator.regions import Recipe
    from anynoise_backends.cpu import threads

    lazy, seen, region = SERIES.to_dask(10**8, chunks=1000), [], Recipe.region
    assert len(cloudpickle.dumps(lazy.dask)) < 2_000_000
    monkeypatch.setattr(Recipe, "region", lambda *a: seen.append(threads.thread_count()) or region(*a))
    lazy = SERIES.to_dask(10**6, chunks=1000)
    first, again = dask.compute(lazy[-3:], lazy[-3:] + 0)
    assert seen == [1]
    np.testing.assert_array_equal(first, lazy[-3:].compute())
    np.testing.assert_array_equal(first, again)
    np.testing.assert_allclose(
        SERIES.to_dask(4, rng=0, chunks=3, xp="jax").compute(), SERIES.sample(4, rng=0), atol=1e-5
    )


@pytest.mark.parametrize("chunks", ["auto", 1, (1, 1), {0: 5}, {-2: 5}, "1kB", ("auto", -1)])
def test_a_dask_array_of_too_many_chunks_is_refused(chunks):
    with pytest.raises(ValueError, match="at most 10,000,000 chunks"):
        SERIES.to_dask(10**17, chunks=chunks)
