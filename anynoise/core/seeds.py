"""From the caller's ``rng``, ``start`` and ``xp`` to a backend and a description of white noise."""

import math
import sys
from collections.abc import Sequence
from typing import Any, TypeGuard, cast

import numpy as np

from anynoise.core import checks
from anynoise.core.seed_key import SEED_LIMIT, seed_key
from anynoise.core.types import Device, DType, Namespace, Seed
from anynoise_backends import Array, Backend, Draw, backend_for, get_backend, is_tensor, is_traced, torch_module
from anynoise_backends.namespaces import library_name

_MOST_SIGNALS = 1 << 64


def _is_jax(value: object) -> TypeGuard[Array]:
    jax = sys.modules.get("jax")
    return jax is not None and type(value) is not int and isinstance(value, jax.Array | jax.core.Tracer)


def _is_torch_generator(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch"), "Generator", ()))


def key_of(rng: Seed, backend: Backend | None = None) -> Any:
    """The 64-bit key: an integer, or two words if both ``rng`` and ``backend`` are JAX's."""
    if type(rng) is int and 0 <= rng < SEED_LIMIT:
        return seed_key(rng)
    if _is_torch_generator(rng):
        return torch_module("tensors").key_from(rng)
    if is_tensor(rng):
        return key_of(checks.whole("rng", rng))
    if _is_jax(rng):
        from anynoise_backends.jax import counters

        words = counters.key_words(rng)
        if backend is not None and backend.name == "jax":
            return words
        if is_traced(words):
            raise TypeError("rng is a traced JAX key, so xp must be 'jax'")
        low, high = np.asarray(words).tolist()
        return low | high << 32
    try:
        bits = np.random.default_rng(cast(Any, rng)).bit_generator
    except (TypeError, ValueError) as error:
        raise type(error)(
            "rng must be a whole number >= 0, a SeedSequence, a NumPy or PyTorch Generator, a JAX key or None;"
            f" got {rng!r}"
        ) from None
    # Raw bits, because NumPy promises to keep those and nothing made from them.
    key = int(bits.random_raw())
    return key << 32 | int(bits.random_raw()) if isinstance(bits, np.random.MT19937) else key


def jax_key(rng: Seed = None) -> Array:
    """The JAX key that gives the same signals as ``rng``. Pass it into ``jit`` in place of a seed.

    Parameters
    ----------
    rng : int, SeedSequence, numpy.random.Generator or None

    Examples
    --------
    >>> import numpy as np, anynoise as an
    >>> bool(np.allclose(an.normal(4, rng=an.jax_key(0)), an.normal(4, rng=0), atol=1e-3))
    True
    """
    checks.optional("jax", "jax")
    from anynoise_backends.jax import counters

    return counters.as_key(key_of(rng))


def choose_backend(xp: Namespace, dtype: DType, device: Device, rng: Seed, home: Backend | None = None) -> Backend:
    """The backend asked for, else that of a JAX key or PyTorch's generator or device, else ``home``, else NumPy."""
    if xp is None and (_is_torch_generator(rng) or type(device).__module__ == "torch"):
        xp = "torch"
    if xp is None:
        chosen = backend_for(rng) if _is_jax(rng) else home
        xp = "numpy" if chosen is None else chosen.xp
        device = chosen.device if device is None and chosen is not None else device
    elif device is None and home is not None and home.name in ("torch", "cupy") and library_name(xp) == home.name:
        device = home.device
    return get_backend(xp, dtype, device)


def leading_shape(count: Any) -> tuple[int, ...]:
    return () if count is None else (checks.whole("count", count, 0, _MOST_SIGNALS),)


def make_draw(backend: Backend, rng: Seed, start: Any, shape: Sequence[int]) -> Draw:
    """Noise of ``shape``, whose first two axes number the signals."""
    first: Any
    if backend.name == "jax" and is_traced(start):
        from anynoise_backends.jax import counters

        first = counters.number_words(start)
    else:
        first = checks.whole("start", start)
        if first + math.prod(shape[:2]) > 1 << 64 or first >> 64:
            raise ValueError(f"start must leave every signal's number below 2**64; got {first}")
    return Draw(key_of(rng, backend), first, 0, tuple(shape))
