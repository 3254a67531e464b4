"""Spectral lines of fixed size and random phase."""

import math
from collections.abc import Sequence

import numpy as np

from anynoise.core import checks
from anynoise.core.devices import where_the_data_is
from anynoise.core.types import ArrayLike, Shape, Spacing, SupportsArray
from anynoise.generator import position
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.plan import Axis, Block, Plan, Tuning
from anynoise.numerics.arrays import take
from anynoise_backends import Array, Backend, HostArray, is_traced, widest_backend

_MOST_TONES = 1024
_HIGHEST_HARMONIC = 64
_KEPT_VALUES = 1 << 22


class Tones(Generator):
    """The sum of ``amplitude * cos(2π frequency t + phase)``, such as mains hum, begun at a random time.

    Each tone is shifted on its own, except that whole multiples of an earlier frequency move with it, which keeps
    their waveform.

    Parameters
    ----------
    frequencies : sequence of float
        In cycles per unit. At most 1,024, and static under JAX.
    amplitudes, phases : array (..., tones), or (..., tones, variables) for a table
    shape : int, or (steps, variables) for a table
    spacing : float

    Examples
    --------
    >>> import anynoise as an
    >>> hum = an.Tones([50, 150], [2.0, 1.0], 1000, spacing=0.001)
    >>> hum.sample(2, rng=0).var(-1).round(6)
    array([2.5, 2.5])
    """

    _no_inverse = "a few phases decide a whole signal, which therefore has no density"
    _static = ("frequencies", "spacing")
    frequencies: tuple[float, ...]
    amplitudes: Array
    spacing: float
    phases: Array

    def __init__(
        self,
        frequencies: Sequence[float] | SupportsArray,
        amplitudes: ArrayLike,
        shape: Shape,
        spacing: Spacing = 1.0,
        phases: ArrayLike = 0.0,
    ) -> None:
        each = np.ravel(checks.constant("frequencies", frequencies, checks.POSITIVE))
        checks.whole("the number of frequencies", len(each), 1, _MOST_TONES)
        super().__init__(
            frequencies=tuple(each.tolist()),
            amplitudes=checks.parameter("amplitudes", amplitudes),
            shape=checks.sizes(shape, [1, 2]),
            spacing=checks.spacings(spacing, 1)[0],
            phases=checks.parameter("phases", phases),
        )

    def set_up(self, backend: Backend) -> Plan:
        xp, own = backend.xp, (len(self.frequencies), *self.shape[1:])
        if max(self.frequencies) * self.spacing > 0.5 + 1e-9:
            raise ValueError(f"frequencies must be at most {0.5 / self.spacing:g}, half the rate of the samples")
        full = checks.broadcast(
            amplitudes=checks.shape_of(self.amplitudes), phases=checks.shape_of(self.phases), tones=own
        )
        batch = full[: -len(own)]
        if full[-len(own) :] != own:
            raise ValueError(f"amplitudes and phases must end with the axes {own}; got {full}")
        tables = {
            name: xp.reshape(xp.broadcast_to(backend.asarray(value), full), (*batch, own[0], -1))
            for name, value in (("amplitudes", self.amplitudes), ("phases", self.phases))
        }
        self._set(tuning=Tuning(math.prod(self.shape)))
        axes = [Axis("time", self.spacing), Axis("variable")][: len(self.shape)]
        return Plan((own[0], 2), tables, batch_shape=batch, state_shape=own[:1], step_shape=(0,), axes=axes)

    def begin(self, block: Block) -> Array:
        """Each tone's shift, in radians."""
        backend, xp = block.backend, block.xp
        pairs = xp.reshape(block.noise, (*block.source.shape[:2], len(self.frequencies), 2))
        leaders, multiples = _families(np.array(self.frequencies))
        return take(backend, xp.atan2(pairs[..., 1], pairs[..., 0]), leaders) * backend.constant(multiples)

    def recur(self, block: Block) -> tuple[Array, Array]:
        backend, xp, (count, models, steps) = block.backend, block.xp, block.source.shape[:3]
        angles, amplitudes = block.state[..., None] + block.tables["phases"], block.tables["amplitudes"]
        first = block.position
        if is_traced(first):
            turned = position.turns(backend, block, np.array(self.frequencies) * self.spacing)
            angles, first = angles + math.tau * turned[:, None], 0
        weights = xp.concat([amplitudes * xp.cos(angles), -amplitudes * xp.sin(angles)], axis=2)
        rows = xp.reshape(weights.mT, (-1, 2 * len(self.frequencies)))
        values = backend.matmul(rows, self._waves(backend, first, steps))
        by_variable = xp.reshape(values, (count, models, -1, steps))
        return xp.reshape(by_variable.mT, (count, models, steps, *self.shape[1:])), block.state

    def _waves(self, backend: Backend, first: int, steps: int) -> Array:
        """Every tone's cosine and then its sine, at these steps. Phases are taken in float64."""

        def waves(begin: int, end: int) -> Array:
            wide = backend.widened() if backend.is_remote else widest_backend()
            xp, frequencies = wide.xp, wide.constant(np.array(self.frequencies) * self.spacing)
            angles = math.tau * (frequencies[:, None] * (begin + wide.arange(end - begin)) % 1)
            return backend.asarray(xp.concat([xp.cos(angles), xp.sin(angles)]))

        kept = min(self.shape[0], _KEPT_VALUES // (2 * len(self.frequencies)))
        if first + steps > kept:
            return waves(first, first + steps)
        return self._once_for(backend, "waves", lambda: {"all": waves(0, kept)})["all"][:, first : first + steps]

    def describe(self) -> Description:
        return Description(covariance=self._covariance if len(self.shape) == 1 else None)

    @where_the_data_is
    def _covariance(self, r: ArrayLike) -> Array:
        backend, lags = self.set_up_backend(), np.asarray(checks.constant("r", r), float)
        waves = backend.asarray(np.cos(math.tau * np.outer(self.frequencies, lags)))
        powers = backend.asarray(self.tables["amplitudes"]).mT ** 2 / 2
        return backend.xp.reshape(backend.matmul(powers, waves), (*self.batch_shape, *lags.shape))


def _families(frequencies: HostArray) -> tuple[HostArray, HostArray]:
    """For each frequency, the first of which it is a whole multiple, and that multiple."""
    ratios = frequencies[:, None] / frequencies
    whole = (abs(ratios - ratios.round()) < 1e-12 * ratios) & (ratios.round() <= _HIGHEST_HARMONIC)
    leaders = whole.argmax(1)
    return leaders, ratios.round()[np.arange(len(leaders)), leaders]
