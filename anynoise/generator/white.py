"""White noise."""

import math
from typing import Any

from anynoise.core import checks, seeds
from anynoise_backends import Array


def normal(
    shape: Any,
    count: int | None = None,
    *,
    rng: Any = None,
    start: int = 0,
    xp: Any = None,
    dtype: Any = None,
    device: Any = None,
) -> Array:
    """``count`` signals of standard normal white noise, each a pure function of ``rng`` and its number.

    The arguments are those of `Generator.sample`. The result must fit in memory, and a signal holds at most
    2**48 values.

    Examples
    --------
    >>> import anynoise as an
    >>> x = an.normal(4, 3, rng=0)
    >>> bool((x[2] == an.normal(4, rng=0, start=2)).all())
    True
    """
    shape, lead = checks.sizes(shape, least=0), seeds.leading_shape(count)
    backend = seeds.choose_backend(xp, dtype, device, rng)
    checks.fits_in_memory(backend, (*lead, *shape))
    draw = seeds.make_draw(backend, rng, start, (math.prod(lead), 1, *shape))
    with backend.active():
        return backend.place(backend.xp.reshape(backend.normal(draw), (*lead, *shape)))
