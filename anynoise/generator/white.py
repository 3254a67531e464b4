"""White noise."""

import math
from typing import SupportsIndex, Unpack, overload

from anynoise.core import checks, seeds
from anynoise.core.eager import uncompiled
from anynoise.core.reuse import Destination
from anynoise.core.types import (
    AnyArray,
    Device,
    DType,
    FloatArray,
    HostSampleOptions,
    Namespace,
    SampleOptions,
    Seed,
    Shape,
)
from anynoise_backends import Array


@overload
def normal(shape: Shape, count: SupportsIndex | None = None, **options: Unpack[HostSampleOptions]) -> FloatArray: ...


@overload
def normal(shape: Shape, count: SupportsIndex | None = None, **options: Unpack[SampleOptions]) -> AnyArray: ...


@uncompiled
def normal(
    shape: Shape,
    count: SupportsIndex | None = None,
    *,
    rng: Seed = None,
    start: SupportsIndex | Array = 0,
    xp: Namespace = None,
    dtype: DType = None,
    device: Device = None,
    out: Array | None = None,
) -> Array:
    """``count`` signals of standard normal white noise, each a pure function of ``rng`` and its number.

    Parameters
    ----------
    shape : int or tuple of int
        Of one signal, which holds at most 2**48 values.
    count, rng, start, xp, dtype, device, out
        As in `Generator.sample`.

    Examples
    --------
    >>> import anynoise as an
    >>> x = an.normal(4, 3, rng=0)
    >>> bool((x[2] == an.normal(4, rng=0, start=2)).all())
    True
    """
    shape = checks.sizes(shape, least=0)
    given = None if out is None else Destination(out, shape, count, xp, dtype, device)
    if given:
        count, (xp, dtype, device) = given.count, given.settings
    lead, backend = seeds.leading_shape(count), seeds.choose_backend(xp, dtype, device, rng)
    if not given:
        checks.fits_in_memory(backend, (*lead, *shape))
    draw = seeds.make_draw(backend, rng, start, (math.prod(lead), 1, *shape))
    with backend.active():
        if given:
            maker = backend.host or backend
            return given.filled(maker.normal(draw, given.memory(maker, draw.shape)))
        return backend.place(backend.xp.reshape(backend.normal(draw), (*lead, *shape)))
