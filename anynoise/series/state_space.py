"""Series and tables from any stable linear system, with bursts."""

import math
from typing import Self

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike, Shape, Spacing
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.plan import Axis, Block, Plan, Tuning
from anynoise.generator.tables import Tables, spread_tables
from anynoise.numerics.grids import whole_steps
from anynoise.numerics.scaling import magnitude
from anynoise.series.angles import angles_of, whitened
from anynoise_backends import Array, Backend, to_host
from anynoise_backends.portable.rotations import System, step_matrix

_MOST_STATES = 1024
_LARGEST_DRIFT = 0.05
"""Of the variance, from the rounding of the rotations."""


class StateSpace(Generator):
    """White noise, perhaps in bursts, through a linear system with any poles and zeros, stationary from the start.

    The system is kept as plane rotations of a white state, so any angles are stable and float32 carries long
    memories. `from_matrices` takes the usual form, and `anynoise.fit` finds one for a record.

    Parameters
    ----------
    angles : array (..., states, inputs)
        There are at most 1,024 states.
    weights : array (..., states, variables)
        Variable j is the sum of the states times ``weights[:, j]``.
    shape : int, or (steps, variables) for a table
    spacing : float
    bursts : StateSpace, optional
        It has one input, and one variable or one for each input here. With its values g, the white noise is
        multiplied by exp(g - var g), which leaves every covariance as it is.

    Examples
    --------
    >>> import anynoise as an
    >>> slow = an.StateSpace.from_matrices([[0.99]], [[0.07]], [[1.0]], 1000)
    >>> gusty = an.StateSpace.from_matrices([[0.6]], [[0.8]], [[1.0]], 1000).replace(bursts=slow)
    >>> gusty.sample(4, rng=0).shape, gusty.covariance([0, 1]).round(6)
    ((4, 1000), array([1. , 0.6]))
    """

    _static = ("spacing",)
    angles: Array
    weights: Array
    spacing: float
    bursts: Self | None

    def __init__(
        self,
        angles: ArrayLike,
        weights: ArrayLike,
        shape: Shape,
        spacing: Spacing = 1.0,
        bursts: "StateSpace | None" = None,
    ) -> None:
        check_bursts(bursts)
        super().__init__(
            angles=_matrix("angles", angles),
            weights=_matrix("weights", weights),
            shape=checks.sizes(shape, [1, 2]),
            spacing=checks.spacings(spacing, 1)[0],
            bursts=bursts,
        )

    @classmethod
    def from_matrices(
        cls,
        transition: ArrayLike,
        drive: ArrayLike,
        output: ArrayLike,
        shape: Shape,
        spacing: Spacing = 1.0,
    ) -> Self:
        """The system ``s[t] = transition @ s[t-1] + drive @ noise[t]`` and ``x[t] = output @ s[t]``.

        Parameters
        ----------
        transition, drive, output : array
            (states, states), (states, inputs) and (variables, states), not batched or traced.
        shape, spacing
            As for the class.

        Examples
        --------
        >>> import anynoise as an
        >>> moving_average = an.StateSpace.from_matrices([[0, 0], [1, 0]], [[1], [0]], [[1, 0.5]], 100)
        >>> moving_average.covariance([0, 1, 2]).round(6) + 0
        array([1.25, 0.5 , 0.  ])
        """
        given = {"transition": transition, "drive": drive, "output": output}
        a, b, c = (np.asarray(checks.constant(name, _matrix(name, value)), float) for name, value in given.items())
        if not (a.ndim == b.ndim == c.ndim == 2 and len(a) == a.shape[1] == len(b) == c.shape[1]):
            raise ValueError(
                "transition, drive and output must be (states, states), (states, inputs) and (variables, states);"
                f" got {a.shape}, {b.shape} and {c.shape}"
            )
        checks.whole("the number of states", len(a), 1, _MOST_STATES)
        if (radius := abs(np.linalg.eigvals(a)).max()) >= 1 - 1e-10:
            raise ValueError(f"transition must be stable, and it has an eigenvalue of size {radius:.12g}")
        scale = checks.within("the largest entry of drive", abs(b).max(), checks.POSITIVE)
        angles, weights = angles_of(*whitened(a, b / scale, c))
        return cls(angles, weights * scale, shape, spacing)

    def set_up(self, backend: Backend) -> Plan:
        xp, (states, inputs) = backend.xp, self.angles.shape[-2:]
        variables = math.prod(self.shape[1:])
        checks.whole("the number of states", states, 1, _MOST_STATES)
        if self.weights.shape[-2:] != (states, variables):
            raise ValueError(
                f"weights must end with the axes {(states, variables)} for these angles and the shape {self.shape};"
                f" got {self.weights.shape}"
            )
        batch = checks.broadcast(
            angles=self.angles.shape[:-2],
            weights=self.weights.shape[:-2],
            bursts=() if self.bursts is None else self.bursts.batch_shape,
        )
        angles = backend.asarray(self.angles)
        turns = xp.stack([xp.cos(angles), xp.sin(angles)], axis=-1)
        step = {"turns": turns, "matrix": step_matrix(backend, turns)}
        system = spread_tables(backend, step, angles.shape[:-2], batch)
        system["weights"] = xp.broadcast_to(backend.asarray(self.weights), (*batch, states, variables))
        tables = {"system": system}
        if self.bursts is not None:
            envelope, slow = envelope_tables(backend, self.bursts, inputs, batch), self.bursts.angles.shape[-2]
            tables["envelope"] = {**envelope, "weights": xp.broadcast_to(envelope["weights"], (*batch, slow, inputs))}
            states, inputs = states + slow, inputs + 1
        self._set(tuning=Tuning(scratch=0))
        axes = [Axis("time", self.spacing), Axis("variable")][: len(self.shape)]
        noise_shape = (states + self.shape[0] * inputs,)
        return Plan(noise_shape, tables, batch_shape=batch, state_shape=(states,), step_shape=(inputs,), axes=axes)

    def begin(self, block: Block) -> Array:
        return block.noise

    def recur(self, block: Block) -> tuple[Array, Array]:
        system = System(**block.tables["system"])
        envelope = System(**block.tables["envelope"]) if "envelope" in block.tables else None
        values, state = block.backend.rotations(block.source, system, envelope, block.state, block.out)
        return block.xp.reshape(values, (*values.shape[:3], *self.shape[1:])), state

    def covariance(self, r: ArrayLike) -> Array:
        """The covariance that is delivered.

        Parameters
        ----------
        r : array
            Lags that are whole multiples of the spacing.

        Returns
        -------
        array
            The batch's axes, then those of ``r``. For a table, then the matrix of ``E[x(t + r) x(t)ᵀ]``.

        Examples
        --------
        >>> import anynoise as an
        >>> an.StateSpace.from_matrices([[0.6]], [[0.8]], [[2.0]], 10, spacing=0.5).covariance([0, 1]).round(6)
        array([4.  , 1.44])
        """
        backend, system = self.set_up_backend(), System(**self.tables["system"])
        xp, steps = backend.xp, whole_steps(r, self.spacing)
        weights = backend.asarray(system.weights)[..., None, :, :]
        carry = backend.asarray(system.matrix)[..., None, self.angles.shape[-1] :, :]
        remaining = abs(steps.ravel())
        ahead = xp.broadcast_to(weights, (*self.batch_shape, remaining.size, *weights.shape[-2:]))
        while remaining.any():
            odd = backend.asarray(remaining[:, None, None] % 2 == 1, xp.bool)
            ahead = xp.where(odd, backend.matmul(carry, ahead), ahead)
            carry, remaining = backend.matmul(carry, carry), remaining // 2
        matrices = backend.matmul(ahead.mT, weights)
        matrices = xp.where(backend.asarray(steps.reshape(-1, 1, 1) < 0, xp.bool), matrices.mT, matrices)
        return xp.reshape(matrices, (*self.batch_shape, *steps.shape, *2 * self.shape[1:]))

    def describe(self) -> Description:
        return Description(covariance=self.covariance if len(self.shape) == 1 else None)

    def unit_tables(self, backend: Backend) -> Tables:
        refuse_bursts(self.bursts)
        xp, weights = backend.xp, backend.asarray(self.tables["system"]["weights"])
        weights = weights / magnitude(xp, weights, -2)
        unit = weights / xp.sqrt(xp.sum(weights**2, axis=-2, keepdims=True))
        return {"system": {**self.tables["system"], "weights": unit}}

    def check_precision(self, backend: Backend, steps: float) -> None:
        if self.is_traced or steps * backend.eps < _LARGEST_DRIFT:
            return
        if "memory" not in self._cache:
            carry = to_host(self.tables["system"]["matrix"])[..., self.angles.shape[-1] :, :]
            self._cache["memory"] = 1 / max(1 - abs(np.linalg.eigvals(carry)).max(), 1e-16)
        if (drift := min(self._cache["memory"], steps) * backend.eps) > _LARGEST_DRIFT:
            checks.warn(
                f"this system remembers {self._cache['memory']:.2g} steps, so in {backend.precision} the variance of"
                f" its slowest part may be off by {min(drift, 1):.0%}; use float64"
            )


def _matrix(name: str, value: ArrayLike) -> Array:
    matrix = checks.parameter(name, value)
    if len(checks.shape_of(matrix)) < 2 or 0 in matrix.shape[-2:]:
        raise ValueError(f"{name} must be a matrix; got shape {checks.shape_of(matrix)}")
    return matrix


def check_bursts(bursts: object) -> None:
    if bursts is not None and (not isinstance(bursts, StateSpace) or bursts.bursts is not None):
        raise TypeError(f"bursts must be a StateSpace without bursts of its own; got {bursts!r:.80}")


def refuse_bursts(bursts: StateSpace | None) -> None:
    """For `Generator.unit_tables`."""
    if bursts is not None:
        raise TypeError("generator must be Gaussian, and one with bursts is not; Mapped.onto takes any")


def envelope_tables(backend: Backend, bursts: StateSpace, inputs: int, batch: tuple[int, ...]) -> Tables:
    """Of the bursts on this many ``inputs``. The weights have one column for all, or one for each."""
    drives, columns = bursts.angles.shape[-1], bursts.weights.shape[-1]
    if drives != 1 or columns not in (1, inputs):
        raise ValueError(
            f"bursts must have one column of angles, and 1 or {inputs} of weights; got {drives} and {columns}"
        )
    return spread_tables(backend, bursts.tables["system"], bursts.batch_shape, batch)
