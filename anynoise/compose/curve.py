"""A function of one value, for `Mapped`."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.core.frozen import Frozen
from anynoise.core.types import ArrayLike, SupportsArray
from anynoise.numerics.arrays import cells, floating, take
from anynoise_backends import Array, Backend, backend_for, is_tensor

_FEWEST_CELLS, _MOST_CELLS = 1 << 12, 1 << 17
MOST_KNOTS = 1 << 16


class Curve(Frozen):
    """Knots joined by lines. Beyond the first and the last, their outputs hold.

    Parameters
    ----------
    inputs : sequence of float
        Rising, at most 65,536, and static under JAX. Corners fall on an even grid between the ends, of 4,096 cells or
        as many more, up to 131,072, as put eight between most knots.
    outputs : array
    step, offset : float
        If there is a step, results are rounded to ``offset`` plus whole multiples of it.
    stepped : bool
        Each output holds until the next input, so that no other values occur.

    Examples
    --------
    >>> import anynoise as an
    >>> rain = an.Curve([-8, 0.5, 8], [0, 0, 75], step=0.1)
    >>> rain([-1.0, 0.0, 2.0])
    array([ 0.,  0., 15.])
    """

    _static = ("inputs", "step", "offset", "stepped")
    inputs: tuple[float, ...]
    outputs: Array
    step: float
    offset: float
    stepped: bool

    def __init__(
        self,
        inputs: Sequence[float] | SupportsArray,
        outputs: ArrayLike,
        step: float = 0.0,
        offset: float = 0.0,
        stepped: bool = False,
    ) -> None:
        places, values = checks.constant("inputs", inputs), checks.parameter("outputs", outputs)
        if places.ndim != 1 or checks.shape_of(values) != places.shape:
            raise ValueError(
                f"inputs and outputs must be two lists of one length; got shapes {places.shape} and"
                f" {checks.shape_of(values)}"
            )
        checks.whole("the number of knots", len(places), 2, MOST_KNOTS)
        if not all(before < after for before, after in itertools.pairwise(places)):
            raise ValueError("inputs must rise from each to the next")
        self._set(
            inputs=tuple(places.tolist()),
            outputs=values,
            step=checks.number("step", step, checks.NOT_NEGATIVE),
            offset=checks.number("offset", offset),
            stepped=checks.truth("stepped", stepped),
        )

    def __call__(self, values: ArrayLike) -> Any:
        """The curve at these values.

        Examples
        --------
        >>> import anynoise as an
        >>> an.Curve([0, 1], [0, 1], step=0.1)([0.31, 2.0])
        array([0.3, 1. ])
        """
        backend, array = floating("values", values)
        if is_tensor(self.outputs) and not is_tensor(array):
            backend = backend_for(array, self.outputs)
            array = backend.asarray(array)
        return self.look_up(backend, self.table(backend), array)

    def look_up(self, backend: Backend, table: Array, values: Array, out: Array | None = None) -> Array:
        """As calling it, with a `table` that is kept between calls."""
        xp = backend.xp
        flat = xp.reshape(values, (1, 1, -1, 1))
        is_final = not self.step or self._is_whole_numbers
        ends = self.inputs[0], self.inputs[-1]
        mapped = backend.lookup(flat, table[None, None, ...], *ends, out, bool(self.step))
        mapped = xp.reshape(mapped, values.shape)
        return mapped if is_final else self._from_steps(mapped)

    @property
    def _is_whole_numbers(self) -> bool:
        return (self.step, self.offset) == (1, 0)

    def table(self, backend: Backend) -> Array:
        """Its cells from the first input to the last. If it is rounded, they count steps."""
        return backend.asarray(self._cells(self.set_up_backend()))

    def _cells(self, backend: Backend) -> Array:
        outputs = backend.asarray(self.outputs)
        if self.step:
            outputs = (outputs - self.offset) / self.step
        wanted = 8 * (self.inputs[-1] - self.inputs[0]) / np.quantile(np.diff(self.inputs), 0.25)
        count = min(max(1 << math.ceil(math.log2(wanted)), _FEWEST_CELLS), _MOST_CELLS)
        nodes = np.linspace(self.inputs[0], self.inputs[-1], count + 1)
        if self.stepped:
            knots = np.searchsorted(self.inputs, (nodes[1:] + nodes[:-1]) / 2) - 1
            knots[-1] = len(self.inputs) - 1
            return backend.xp.stack([take(backend, outputs, knots), backend.zeros((count,))], axis=-1)
        places = np.interp(nodes, self.inputs, np.arange(len(self.inputs)))
        below = places.astype(np.intp)
        low, high = take(backend, outputs, below), take(backend, outputs, np.minimum(below + 1, len(self.inputs) - 1))
        return cells(backend.xp, low + (high - low) * backend.asarray(places - below))

    def _from_steps(self, steps: Array) -> Array:
        """In place, where arrays allow that."""
        multiple, offset, divisor = _as_fraction(self.step, self.offset)
        if multiple != 1:
            steps *= multiple
        if offset:
            steps += offset
        if divisor != 1:
            steps /= divisor
        return steps

    def __repr__(self) -> str:
        rounding = f", step={self.step:g}" if self.step else ", stepped=True" if self.stepped else ""
        return f"Curve(<{len(self.inputs)} knots>{rounding})"


@functools.lru_cache(256)
def _as_fraction(step: float, offset: float) -> tuple[float, float, float]:
    """Both over a power of ten. A quotient by that is the float nearest the decimal, which a product by 0.1 is not."""
    divisor = next((10.0**n for n in range(13) if _is_whole(step * 10.0**n)), 1.0)
    multiple, shift = (float(round(x)) if _is_whole(x) else x for x in (step * divisor, offset * divisor))
    return multiple, shift, divisor


def _is_whole(value: float) -> bool:
    return abs(value) < 1e15 and math.isclose(value, round(value), rel_tol=1e-12)
