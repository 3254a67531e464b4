"""A generator taken apart: maps of single values, around a level plus stationary Gaussian leaves times gains."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from anynoise.compose.adjusted import Adjusted, gain_and_level
from anynoise.compose.combined import Combined
from anynoise.compose.labelled import Labelled
from anynoise.compose.mapped import Mapped
from anynoise.compose.non_gaussian import NonGaussian
from anynoise.compose.seasonal import Seasonal
from anynoise.core.saved import UnsavableError
from anynoise.fields.scattered.generator import Scattered
from anynoise.generator.base import Generator
from anynoise.generator.plan import Block
from anynoise.models.base import Model
from anynoise.models.custom import Custom
from anynoise_backends import Array, Backend

Map = Adjusted | Mapped | NonGaussian | Seasonal


class Prior(NamedTuple):
    maps: tuple[Map, ...]
    """The outermost first. There are none if the signals are Gaussian."""
    core: Generator
    leaves: tuple[Generator, ...]

    @classmethod
    def of(cls, generator: Generator) -> "Prior":
        if generator.has_variables:
            raise TypeError("a table of several variables cannot be conditioned, only a series or a field")
        maps, core = _peeled(generator)
        return cls(maps, core, tuple(_leaves(core)))

    @property
    def is_standardised(self) -> bool:
        """Whether the core is brought to a mean of 0 and a variance of 1 before the maps."""
        return bool(self.maps) and isinstance(self.maps[-1], NonGaussian)

    def check_savable_off_grid(self) -> None:
        if any(_holds_function(leaf.describe().model) for leaf in self.leaves if not isinstance(leaf, Scattered)):
            raise UnsavableError(
                "cannot save a Custom model that is read off the grid or on a tighter embedding, since files keep only"
                " the values that its generator reads; write it as a subclass of anynoise.Model"
            )

    def gains_and_level(self, backend: Backend) -> tuple[list[Array], Array]:
        """Each has an axis for every one of the signal's. If it is standardised, gains are for leaves that are."""
        gains, level = _gains_and_level(backend, self.core)
        if not self.is_standardised:
            return gains, level
        return [backend.xp.where(gain < 0, -1.0, backend.xp.ones_like(gain)) for gain in gains], 0 * level


def _holds_function(model: Model | None) -> bool:
    return model is not None and (isinstance(model, Custom) or any(map(_holds_function, model.parts)))


def _peeled(generator: Generator) -> tuple[tuple[Map, ...], Generator]:
    if type(generator) is NonGaussian:
        return (generator,), generator.gaussian
    if type(generator) is Labelled:
        return _peeled(generator.generator)
    if type(generator) is Adjusted or type(generator) is Mapped or type(generator) is Seasonal:
        maps, core = _peeled(generator.generator)
        if maps or not _is_linear(generator):
            return (generator, *maps), core
    return (), generator


def _is_linear(generator: Generator) -> bool:
    if type(generator) is Seasonal:
        return isinstance(generator.skew, float) and generator.skew == 0
    return type(generator) in (Adjusted, Labelled)


def _leaves(generator: Generator) -> Iterator[Generator]:
    if isinstance(generator, Adjusted | Labelled | Seasonal) and _is_linear(generator):
        yield from _leaves(generator.generator)
    elif type(generator) is Combined and generator.operation == "+":
        yield from _leaves(generator.first)
        yield from _leaves(generator.second)
    else:
        _check_leaf(generator)
        yield generator


def _check_leaf(leaf: Generator) -> None:
    name = type(leaf).__name__
    if name == "Conditioned":
        raise TypeError("generator is conditioned already; give all the observations to one Conditioned")
    if type(leaf) is Combined:
        reason = "a product of generators is not Gaussian"
    elif isinstance(leaf, Mapped | NonGaussian | Seasonal):
        reason = f"a {name} inside a sum is not Gaussian"
    elif getattr(leaf, "bursts", None) is not None:
        reason = f"a {name} with bursts is not Gaussian"
    elif not isinstance(leaf, Scattered) and leaf.describe().covariance is None:
        reason = f"its {name} does not give a stationary covariance"
    elif type(leaf).unit_tables is Generator.unit_tables:
        reason = f"its {name} is not Gaussian"
    else:
        return
    raise TypeError(
        f"generator cannot be conditioned, as {reason}. Circulant, Spectral, Autoregressive and Scattered can be, with"
        " sums, gains and levels of them, and NonGaussian or Mapped around the whole"
    )


def _gains_and_level(backend: Backend, generator: Generator) -> tuple[list[Array], Array]:
    zero = backend.zeros((1,) * len(generator.shape))
    if type(generator) is Combined:
        (first, one), (second, other) = (
            _over(backend, part, len(generator.shape)) for part in (generator.first, generator.second)
        )
        return first + second, one + other
    if not isinstance(generator, Adjusted | Labelled | Seasonal) or not _is_linear(generator):
        return [zero + 1], zero + generator.expectation(backend)
    gains, level = _gains_and_level(backend, generator.generator)
    if isinstance(generator, Labelled):
        return gains, level
    shift, slope, _ = lines_of(backend, generator)
    return [gain * slope for gain in gains], level * slope + shift


def _over(backend: Backend, part: Generator, ndim: int) -> tuple[list[Array], Array]:
    """Its gains and level, with the axes that it lacks in a sum."""
    gains, level = _gains_and_level(backend, part)
    index = (..., *[None] * (ndim - len(part.shape)), *[slice(None)] * len(part.shape))
    return [gain[index] for gain in gains], level[index]


def lines_of(backend: Backend, step: Adjusted | Seasonal) -> tuple[Array, Array, Array]:
    """What it makes of 0 at each sample, and its slopes above and below that."""
    xp, ndim = backend.xp, len(step.shape)
    if isinstance(step, Adjusted):
        terms = gain_and_level(backend, step.tables, step.shape)
        gain, level = (term if term.ndim else xp.reshape(term, (1,) * ndim) for term in terms)
        return level, gain, gain
    probes = xp.broadcast_to(backend.asarray([[[0.0]], [[1.0]], [[-1.0]]]), (3, 1, math.prod(step.shape)))
    at_zero, above, below = xp.unstack(step.change(Block(backend, {}, probes), probes)[:, 0, :])
    return at_zero, above - at_zero, at_zero - below
