"""From white noise to the values of one term, and back."""

from collections.abc import Sequence

import numpy as np

from anynoise.fields.scattered.layout import Layout
from anynoise.generator.tables import Tables
from anynoise_backends import Array, Backend, HostArray
from anynoise_backends.cpu.loading import kernels


def drawn(backend: Backend, layout: Layout, tables: Tables, parents: Sequence[Array], noise: Array) -> Array:
    """The values at the layout's places, (models, places, columns), from noise of that shape."""
    xp, (models, _, columns) = backend.xp, noise.shape
    values = backend.matmul(tables["head"].mT, noise[:, : len(layout.head), :])
    for number, tier in enumerate(layout.tiers):
        weights, white = tables[f"tier {number}"], noise[:, tier.start : tier.stop, :]
        fresh = backend.matmul(weights["noise"], xp.reshape(white, (models, *tier.groups.shape, columns)))
        fresh = xp.reshape(fresh, white.shape)
        values = backend.cascade(values, fresh, weights["parents"], parents[number], tier.stages)
    return values


def transposed(layout: Layout, tables: Tables, sums: HostArray) -> HostArray:
    """The weights of the noise in weighted ``sums`` (places, columns) of one model's values, which it may overwrite."""
    if layout.tiers:
        regress, columns = kernels("regress"), sums.shape[1]
        sums = np.pad(sums, [(0, 0), (0, -columns % regress.LANES)]) if columns % regress.LANES else sums
        for number, tier in reversed(list(enumerate(layout.tiers))):
            own = (np.ascontiguousarray(tables[f"tier {number}"][name], np.float64) for name in ("parents", "noise"))
            regress.pass_back(tier.start, tier.parents, *own, sums)
        sums = sums[:, :columns]
    sums[: len(layout.head)] = tables["head"] @ sums[: len(layout.head)]
    return sums
