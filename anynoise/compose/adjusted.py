"""A generator times a gain, plus a level."""

import math
from typing import Self, TypeAlias

import numpy as np

from anynoise.compose.profile import Profile
from anynoise.compose.rounding import warn_of_level
from anynoise.compose.wrapper import Wrapper
from anynoise.core import checks
from anynoise.core.devices import where_the_data_is
from anynoise.core.types import ArrayLike, Shape, Value
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.plan import Block, Plan, Whitened
from anynoise.generator.tables import Tables, held_steps, rows_from, spread_tables
from anynoise.generator.transforming import noise_of_part
from anynoise.numerics.arrays import take
from anynoise_backends import Array, Backend, to_host

Term: TypeAlias = Value | Profile | None


class Adjusted(Wrapper):
    """``generator * gain + level``, which is what those operators return for numbers, arrays and profiles.

    Parameters
    ----------
    generator : Generator
    gain, level : float, array or Profile, optional
        They broadcast against the signal, and further leading axes against the batch. If the signal is resized or
        streamed past an array's end, its last values hold.

    Examples
    --------
    >>> import anynoise as an
    >>> warm = an.Autoregressive(an.Exponential(5.0), 10_000) * 0.2 + 28.5
    >>> round(float(warm.sample(rng=0).mean()), 1)
    28.5
    """

    gain: Term
    level: Term

    def __init__(
        self, generator: Generator, gain: ArrayLike | Profile | None = None, level: ArrayLike | Profile | None = None
    ) -> None:
        super().__init__(generator, gain=_checked("gain", gain), level=_checked("level", level))

    def _terms(self) -> dict[str, Value | Profile]:
        return {name: term for name, term in (("gain", self.gain), ("level", self.level)) if term is not None}

    def set_up(self, backend: Backend) -> Plan:
        inner, ndim = self.generator, len(self.generator.shape)
        terms = {name: _laid_out(backend, name, term, inner) for name, term in self._terms().items()}
        batch = checks.broadcast(generator=inner.batch_shape, **{n: t.shape[:-ndim] for n, t in terms.items()})
        tables = {name: backend.xp.broadcast_to(term, (*batch, *term.shape[-ndim:])) for name, term in terms.items()}
        return self.plan_around(backend, tables, batch=batch)

    def change(self, block: Block, values: Array) -> Array:
        def rows(name: str) -> Array:
            return rows_from(block.backend, block.tables[name], block.position, values.shape[2])

        if "gain" in block.tables:
            values = values * rows("gain")
        return values + rows("level") if "level" in block.tables else values

    def noise_of(self, backend: Backend, signals: Array) -> Whitened:
        xp, axes = backend.xp, tuple(range(-len(self.shape), 0))
        terms = gain_and_level(backend, self.batched_tables(backend), self.shape)
        gain, level = (xp.broadcast_to(term, (*term.shape[: axes[0]], *self.shape)) for term in terms)
        size = checks.within("for a density, the size of gain", xp.abs(gain), checks.POSITIVE)
        inner = noise_of_part(self.generator, backend, (signals - level) / gain)
        return inner._replace(
            log_determinant=inner.log_determinant + xp.sum(xp.log(size), axis=axes),
            gain=inner.gain / xp.mean(size, axis=axes),
        )

    def resized(self, shape: Shape) -> Self:
        shape = checks.sizes(shape)
        if shape == self.shape:
            return self
        terms = {name: _as_profile(term, len(self.shape)) for name, term in self._terms().items()}
        return self.replace(generator=self.generator.resized(shape), **terms)

    def expectation(self, backend: Backend) -> Array:
        gain, level = gain_and_level(backend, self.tables, self.shape)
        return self.generator.expectation(backend) * gain + level

    def _is_even(self, name: str) -> bool:
        return name not in self.tables or math.prod(self.tables[name].shape[len(self.batch_shape) :]) == 1

    def describe(self) -> Description:
        inner, same_batch = self.generator.describe(), self.batch_shape == self.generator.batch_shape
        stationary = inner.covariance is not None and self._is_even("gain") and self._is_even("level") and same_batch
        return Description(
            covariance=self._covariance if stationary else None,
            periodic=inner.periodic,
            name=inner.name,
            units=inner.units if self.gain is None else None,
        )

    @where_the_data_is
    def _covariance(self, r: ArrayLike) -> Array:
        covariance = self.generator.describe().covariance
        assert covariance is not None
        backend = self.set_up_backend()
        values = backend.asarray(covariance(r))
        if "gain" not in self.tables:
            return values
        lags = [1] * (values.ndim - len(self.batch_shape))
        gain = backend.xp.reshape(backend.asarray(self.tables["gain"]), (*self.batch_shape, *lags))
        return values * gain * gain

    def unit_tables(self, backend: Backend) -> Tables:
        inner, xp = self.generator, backend.xp
        unit = inner.unit_tables(inner.set_up_backend())
        tables = {"inner": spread_tables(backend, unit, inner.batch_shape, self.batch_shape)}
        if "gain" in self.tables:
            gain = backend.asarray(self.tables["gain"])
            return {**tables, "gain": xp.where(gain < 0, -1.0, xp.ones_like(gain))}
        return tables

    def check_precision(self, backend: Backend, steps: float) -> None:
        super().check_precision(backend, steps)
        if self.level is None or self.is_traced:
            return
        if "sizes" not in self._cache:
            with backend.eagerly():
                self._cache["sizes"] = self._level_and_deviation()
        if self._cache["sizes"] is not None:
            warn_of_level(backend, *self._cache["sizes"])

    def _level_and_deviation(self) -> tuple[Array, Array] | None:
        """The largest of each for every model, where the deviation is known."""
        inner = self.generator
        if (covariance := inner.describe().covariance) is None or inner.has_variables:
            return None
        origin = np.zeros((1, len(inner.shape)) if len(inner.shape) > 1 else 1)
        deviation = np.sqrt(to_host(covariance(origin)))[..., 0]
        largest = {
            name: abs(to_host(self.tables[name])).reshape(*self.batch_shape, -1).max(-1) for name in self._terms()
        }
        return largest["level"], deviation * largest.get("gain", 1.0)


def gain_and_level(backend: Backend, tables: Tables, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """From an `Adjusted`'s tables, broadcasting against (*batch_shape, *shape). One that it lacks has no axes."""

    def over_signal(name: str, default: float) -> Array:
        table = backend.asarray(tables.get(name, default))
        if name not in tables or (rows := table.shape[-len(shape)]) == 1:
            return table
        # A profile may be longer or shorter than a signal that streams.
        return take(backend, table, held_steps(backend, 0, shape[0], rows), -len(shape))

    return over_signal("gain", 1.0), over_signal("level", 0.0)


def _checked(name: str, term: ArrayLike | Profile | None) -> Term:
    return term if term is None or isinstance(term, Profile) else checks.parameter(name, term)


def _as_profile(term: Value | Profile, ndim: int) -> Value | Profile:
    if isinstance(term, Profile) or not (shape := checks.shape_of(term)):
        return term
    return Profile(term, shape[-ndim:])


def _laid_out(backend: Backend, name: str, term: Value | Profile, generator: Generator) -> Array:
    """With an axis for each of the signal's. Along one that streams, a profile has all its rows."""
    shape = generator.shape
    if not isinstance(term, Profile):
        values = backend.asarray(term)
        own = values.shape[-len(shape) :]
        if not all(size in (1, wanted) for size, wanted in zip(own[::-1], shape[::-1], strict=False)):
            raise ValueError(f"{name} of shape {values.shape} does not broadcast against signals of shape {shape}")
    elif len(term.shape) > len(shape):
        raise ValueError(f"{name} is a profile of shape {term.shape}, with more axes than signals of shape {shape}")
    else:
        own = term.shape
        sizes = (own[0], *shape[1:]) if generator.streams and len(own) == len(shape) else shape
        checks.fits_in_memory(backend, [size for size, side in zip(sizes[::-1], own[::-1], strict=False) if side > 1])
        values = term.values(backend, sizes)
    batch = values.shape[: values.ndim - len(own)]
    return backend.xp.reshape(values, (*batch, *[1] * (len(shape) - len(own)), *values.shape[len(batch) :]))
