"""Rough and smooth patches, and a slowly changing level, on any generator's signals."""

import math
from typing import Self

from anynoise.compose.textures.spline import coarse_shape, enlarged
from anynoise.compose.wrapper import as_generator, simulated_mean
from anynoise.core import checks
from anynoise.core.types import Shape
from anynoise.generator.base import Generator
from anynoise.generator.plan import Block, Plan, Tuning
from anynoise.generator.tables import spread_tables
from anynoise_backends import Array, Backend


class Modulated(Generator):
    """``generator * exp(strength) + level``, where strength and level are made on a coarse grid.

    The exponential and the level are enlarged by a cubic B-spline, which multiplies the amplitude at f cycles per
    coarse sample by sinc(f)⁴.

    Parameters
    ----------
    generator : Generator
    factor : int, or one per axis
        The signal's samples to one coarse sample. Along an axis with the factor 1, nothing is smoothed.
    strength, level : Generator, optional
        With as many axes as the signal. They are resized to cover it, and each gets its own noise.

    Examples
    --------
    >>> import anynoise as an
    >>> strength = an.Circulant(an.Exponential(2.0, variance=0.3), (8, 8))
    >>> patchy = an.Modulated(an.Circulant(an.Exponential(2.0), (200, 300)), 8, strength)
    >>> patchy.sample(rng=0).shape
    (200, 300)
    """

    _static = ("factor",)
    generator: Generator
    factor: tuple[int, ...]
    strength: Generator | None
    level: Generator | None

    def __init__(
        self,
        generator: Generator,
        factor: Shape,
        strength: Generator | None = None,
        level: Generator | None = None,
    ) -> None:
        ndim = len(as_generator("generator", generator).shape)
        factors = checks.sizes(factor, (1, ndim), "factor")
        factors *= ndim // len(factors)
        if strength is None and level is None:
            raise ValueError("give a strength, a level or both")

        def covering(name: str, part: Generator | None) -> Generator | None:
            if part is not None and len(as_generator(name, part).shape) != ndim:
                raise ValueError(f"{name} must have the signal's {ndim} axes; got shape {part.shape}")
            return None if part is None else part.resized(coarse_shape(generator.shape, factors))

        parts = {"strength": covering("strength", strength), "level": covering("level", level)}
        super().__init__(generator=generator, factor=factors, **parts)

    @property
    def _parts(self) -> dict[str, Generator]:
        parts = {"generator": self.generator, "strength": self.strength, "level": self.level}
        return {name: part for name, part in parts.items() if part is not None}

    def set_up(self, backend: Backend) -> Plan:
        parts, inner = self._parts, self.generator
        batch = checks.broadcast(**{name: part.batch_shape for name, part in parts.items()})
        tables = {name: spread_tables(backend, part.tables, part.batch_shape, batch) for name, part in parts.items()}
        self._set(tuning=Tuning(inner.tuning.scratch + math.prod(inner.shape), inner.tuning.signals_together))
        noise = sum(math.prod(part.noise_shape) for part in parts.values())
        return Plan((noise,), tables, batch_shape=batch, shape=inner.shape, axes=inner.axes)

    def synthesize(self, block: Block) -> Array:
        backend, made, used = block.backend, {}, 0
        for name, part in self._parts.items():
            noise = backend.part(block.source, used, part.noise_shape)
            made[name] = part.synthesize(Block(backend, block.tables[name], noise))
            used += math.prod(part.noise_shape)
        values, strength, level = (made.get(name) for name in ("generator", "strength", "level"))
        if strength is None:
            return values + enlarged(backend, made["level"], self.factor, self.shape)
        # In place where arrays allow it, since a pass through fresh memory costs half as much as the white noise.
        result = enlarged(backend, block.xp.exp(strength), self.factor, self.shape)
        result *= values
        if level is not None:
            result += enlarged(backend, level, self.factor, self.shape)
        return result

    def expectation(self, backend: Backend) -> Array:
        return simulated_mean(self, backend)

    def check_precision(self, backend: Backend, steps: float) -> None:
        for part in self._parts.values():
            part.check_precision(backend, part.shape[0])

    def resized(self, shape: tuple[int, ...]) -> Self:
        return self if shape == self.shape else self.replace(generator=self.generator.resized(shape))
