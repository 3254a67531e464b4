"""What a generator's set-up returns, and what its one method is given."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from anynoise.generator.tables import Tables
from anynoise_backends import Array, Backend, Noise


class Axis(NamedTuple):
    """One axis of a signal, as files and reports label it.

    Attributes
    ----------
    name : str
        A last axis called "variable" makes the signal a table.
    spacing : float, optional
    labels : tuple of str, optional
        One for each position.
    start : float or str, optional
        The first position. An ISO 8601 date makes the spacing one of seconds.

    Examples
    --------
    >>> import anynoise as an
    >>> an.Circulant(an.Exponential(1.0), 100, spacing=0.5).axes
    (Axis(name='time', spacing=0.5, labels=None, start=None),)
    """

    name: str
    spacing: float | None = None
    labels: tuple[str, ...] | None = None
    start: float | str | None = None


def spacing_of(axes: Sequence[Axis]) -> list[float]:
    """It is 1 along an axis that has none."""
    return [axis.spacing or 1.0 for axis in axes]


@dataclasses.dataclass(frozen=True)
class Plan:
    """The result of `Generator.set_up`.

    Parameters
    ----------
    noise_shape : tuple of int
        Of the white noise that one signal is made from.
    tables : dict
        Arrays, or dicts of them, that each lead with ``batch_shape``. To scale a signal, one needs an axis of 1 for
        each of the signal's.
    batch_shape : tuple of int, optional
        By default that which the declared parameters and the models among the arguments broadcast to.
    shape : tuple of int, optional
        Of one signal. By default the argument ``shape``.
    state_shape : tuple of int, optional
        Of one signal's state. Giving it makes the generator stream, by `Generator.recur`; the first axis of both
        ``shape`` and ``noise_shape`` then runs over steps.
    step_shape : tuple of int, optional
        Of the noise for one step, if that is not ``noise_shape[1:]``. The steps' noise then comes last, and whatever
        is left before it goes to `Generator.begin`.
    axes : sequence of Axis, optional
        By default time, or z, y and x, with the argument ``spacing`` if there is one.

    Examples
    --------
    >>> import numpy as np, anynoise as an
    >>> an.Plan(noise_shape=(101,), tables={"weight": np.array([0.5])}).noise_shape
    (101,)
    """

    noise_shape: tuple[int, ...]
    tables: Tables = dataclasses.field(default_factory=dict)
    _: dataclasses.KW_ONLY
    batch_shape: tuple[int, ...] | None = None
    shape: tuple[int, ...] | None = None
    state_shape: tuple[int, ...] | None = None
    step_shape: tuple[int, ...] | None = None
    axes: Sequence[Axis] | None = None


class Block(NamedTuple):
    """Some signals to make, as `Generator.synthesize` and `Generator.recur` are given them.

    Noise and state lead with (realisations, models), and tables with (models,), so they broadcast together.

    Attributes
    ----------
    backend : Backend
        Whose ``xp``, also here by that name, is the Array API namespace to compute with.
    tables : dict
        Those of the `Plan`, in the backend's precision. Integers stay integers, and complex numbers complex.
    noise, state : array
        The white noise, and for `Generator.recur` what the steps before left.
    position : int
        How many steps came before these. When `Generator.advance` is traced it is a traced integer, which without
        JAX's 64-bit mode stops at 2**31 - 2**24.
    source, out, carried, state_shape, position_words
        For the machinery and the backend's primitives: the noise before it is made, memory that the result may take,
        what ``state`` is read from, and all the bits of a traced position.

    Examples
    --------
    >>> import anynoise as an
    >>> class Squared(an.Generator):
    ...     shape: an.Sizes
    ...
    ...     def set_up(self, backend):
    ...         return an.Plan(self.shape)
    ...
    ...     def synthesize(self, block):
    ...         return block.xp.square(block.noise)
    >>> bool((Squared(5).sample(rng=0) == an.normal(5, rng=0) ** 2).all())
    True
    """

    backend: Backend
    tables: Tables
    source: Noise
    """The noise, perhaps only described, so that a primitive can make it where it is used."""
    out: Array | None = None
    """Memory that the last primitive may fill."""
    position: Any = 0
    carried: Array | None = None
    """The state, or None at the start of signals whose end state nobody needs."""
    state_shape: tuple[int, ...] = ()
    position_words: Array | None = None

    @property
    def xp(self) -> Any:
        """The Array API namespace."""
        return self.backend.xp

    @property
    def noise(self) -> Array:
        """Standard white noise, (realisations, models, *noise_shape). Read it once, and leave it unchanged."""
        return self.backend.read(self.source)

    @property
    def state(self) -> Array:
        """What the steps before left, (realisations, models, *state_shape). `Generator.begin` gives the first."""
        if self.carried is None:
            return self.backend.zeros((*self.source.shape[:2], *self.state_shape))
        return self.carried


class Whitened(NamedTuple):
    """The result of `Generator.noise_of`. All but the noise broadcast against its leading axes.

    Parameters
    ----------
    noise : array (..., *noise_shape)
    log_determinant : float or array
        Half that of a signal's covariance matrix.
    gain : float or array, optional
        About how much the noise changes for a white error of 1 in the signals, by which their rounding is judged.
    set_up_error : float or array, optional
        The relative error that the rounding of set-up leaves in the noise.

    Examples
    --------
    >>> import anynoise as an
    >>> class White(an.Generator):
    ...     shape: tuple[int]
    ...
    ...     def set_up(self, backend):
    ...         return an.Plan(self.shape)
    ...
    ...     def synthesize(self, block):
    ...         return block.noise
    ...
    ...     def noise_of(self, backend, signals):
    ...         return an.Whitened(signals, 0.0)
    >>> round(float(White(1).log_prob([0.0])), 3)
    -0.919
    """

    noise: Array
    log_determinant: Array | float
    gain: Array | float = 0.0
    set_up_error: Array | float = 0.0


class Tuning(NamedTuple):
    """How to cut work into blocks. It changes the speed and never the signals, and is no part of the interface."""

    scratch: int
    """Values of working memory for a signal; 0 for one primitive that needs none."""
    signals_together: int = 1
    """The fewest signals that are worth a block, even if they overflow the cache."""
    steps_together: int = 1
    """Of a stream that works in segments: the steps that one gives, of which a block should hold a whole number."""
    tiled_scratch: int = 0
    """In place of ``scratch``, where a backend's kernels take the work through the cache by themselves."""


def named_axes(names: Sequence[str], spacing: float | Sequence[float] | None = None) -> tuple[Axis, ...]:
    steps = spacing if isinstance(spacing, Sequence) and len(spacing) == len(names) else [spacing] * len(names)
    return tuple(
        Axis(name, step if isinstance(step, int | float) else None) for name, step in zip(names, steps, strict=True)
    )


def default_axis_names(ndim: int) -> tuple[str, ...]:
    if ndim > 3:
        return tuple(f"axis_{number}" for number in range(ndim))
    return ("time",) if ndim == 1 else ("z", "y", "x")[3 - ndim :]
