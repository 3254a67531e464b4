"""The Kaimal spectra and exponential coherence of IEC 61400-1."""

from collections.abc import Sequence
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np

from anynoise.atmosphere import bins, hub
from anynoise.atmosphere.coherence import Grid
from anynoise.atmosphere.wind import COMPONENTS, NORMAL_SHEAR, Passage, WindField, even_step, mean_wind, with_mean
from anynoise.core import checks
from anynoise.core.devices import where_the_data_is
from anynoise.core.types import ArrayLike, Positive, Real, Shape
from anynoise.generator.plan import Axis, Block, Plan
from anynoise.numerics import periodic
from anynoise_backends import Array, Backend, HostArray, is_traced

Scale: TypeAlias = Literal["ensemble", "hub", "each"]
Classes: TypeAlias = "str | Sequence[str | float] | ArrayLike"
_REFERENCE_INTENSITIES = {"A+": 0.18, "A": 0.16, "B": 0.14, "C": 0.12}
_DEVIATIONS = (1.0, 0.8, 0.5)
"""Of u, v and w, in that of u."""
_LENGTHS = (8.1, 2.7, 0.66)
"""Their integral scales, in the turbulence scale parameter. The coherence has that of u."""


@where_the_data_is
def kaimal(
    speed: ArrayLike,
    hub_height: ArrayLike,
    y: ArrayLike,
    z: ArrayLike,
    length: int,
    spacing: float,
    turbulence_class: Classes = "B",
    *,
    shear: ArrayLike = NORMAL_SHEAR,
    scale: Scale | None = None,
) -> "Kaimal":
    """The wind of IEC 61400-1's normal turbulence model on a rotor grid, in m/s, shaped ``(length, 3, ny, nz)``.

    The components u, v and w have Kaimal's spectra and are independent of each other. u has the standard's exponential
    coherence, to within 2e-5 at every frequency, and includes the mean wind; v and w are independent from point to
    point. The record is periodic in time. `anynoise.write` writes it for OpenFAST (.bts) and HAWC2 (.bin).

    Parameters
    ----------
    speed, hub_height : float or array
        The mean wind at the hub, in m/s, and the hub's height in metres. Arrays make a batch.
    y, z : array
        The grid's coordinates in metres: to the left of the hub, looking downwind, and above the ground. If either is
        uneven, the grid may have at most 1024 points.
    length : int
        The number of time steps.
    spacing : float
        The time step, in seconds.
    turbulence_class : "A+", "A", "B", "C", float, or several
        A number is the reference intensity, which for those classes is 0.18, 0.16, 0.14 and 0.12. The deviation of u
        is that times ``0.75 * speed + 5.6``.
    shear : float or array
        The exponent of the mean wind's power law.
    scale : "ensemble", "hub" or "each", optional
        A record lacks the variance below 1 / duration and above Nyquist. "ensemble" makes it up on average.
        "hub" does too, and fixes Fourier amplitudes, so that every record has exactly the target in v and w at all
        points, and in u at the point nearest the hub. Both keep the coherence. "each" rescales every point of every
        record, which changes it. By default the spectra are the standard's.

    Returns
    -------
    Generator
        Its ``variance`` and ``target_variance`` are those delivered and the standard's, for each component.

    References
    ----------
    IEC 61400-1:2019, Wind energy generation systems, part 1: Design requirements, section 6.3 and annex C.

    Examples
    --------
    >>> import numpy as np, anynoise as an
    >>> y = np.linspace(-60, 60, 5)
    >>> wind = an.atmosphere.kaimal(10.0, 90.0, y, 90 + y, 1200, 0.5)
    >>> wind.sample(rng=0).shape
    (1200, 3, 5, 5)
    >>> (wind.variance / wind.target_variance).round(2)
    array([0.87, 0.9 , 0.84])
    """
    return Kaimal(speed, hub_height, y, z, length, spacing, turbulence_class, shear, scale)


class Kaimal(WindField):
    """What `kaimal` returns. Its sizes follow from the grid alone, so a seed gives like winds at every speed."""

    _stacks = True
    _static = ("y", "z", "length", "spacing", "scale")
    speed: Positive
    hub_height: Positive
    y: tuple[float, ...]
    z: tuple[float, ...]
    length: int
    spacing: float
    turbulence_class: Positive
    shear: Real
    scale: Scale | None

    def __init__(
        self,
        speed: ArrayLike,
        hub_height: ArrayLike,
        y: ArrayLike,
        z: ArrayLike,
        length: int,
        spacing: float,
        turbulence_class: Classes = "B",
        shear: ArrayLike = NORMAL_SHEAR,
        scale: Scale | None = None,
    ) -> None:
        super().__init__(
            speed=speed,
            hub_height=hub_height,
            y=_checked_coordinates("y", y, checks.FINITE),
            z=_checked_coordinates("z, the height above the ground,", z, checks.POSITIVE),
            length=checks.whole("length", length, 2),
            spacing=checks.number("spacing", spacing, checks.POSITIVE),
            turbulence_class=_reference_intensity(turbulence_class),
            shear=shear,
            scale=scale if scale is None else checks.choice("scale", scale, get_args(Scale)),
        )

    def set_up(self, backend: Backend) -> Plan:
        values, grid, count = self.broadcast(backend), self._grid(), self.length // 2 + 1
        checks.fits_in_memory(backend, (*values["speed"].shape, count, 16))
        power, deviation = self._power(backend), self._deviations(backend)
        if self.scale is not None:
            power = power / periodic.total(backend, power, (self.length,))
        tables = {
            "stencil": bins.stencil(backend, count, values["speed"].shape),
            "coherence": grid.tables(backend, self._decay(backend, bins.nodes(count))),
            "amplitude": periodic.amplitude(backend, power, (self.length,)) * deviation[..., None],
            "mean": self.expectation(backend),
        }
        if self.scale == "each":
            tables["deviation"] = deviation[..., None, :, None, None]
        if self.scale == "hub":
            decay, paired = self._decay(backend, np.arange(count)), periodic.multiplicity(backend, (self.length,)) - 1
            tables["hub"] = hub.tables(backend, np.array(self.y), np.array(self.z), values["hub_height"], decay, paired)
        axes = (Axis("time", self.spacing), COMPONENTS, _axis("y", self.y), _axis("z", self.z))
        shape = (self.length, 3, len(self.y), len(self.z))
        return Plan((bins.noise_size(count, self._sections(grid)),), tables, shape=shape, axes=axes)

    def synthesize(self, block: Block) -> Array:
        backend, xp, grid = block.backend, block.xp, self._grid()
        sections, amplitude = self._sections(grid), block.tables["amplitude"]
        lead, count, columns = block.source.shape[:2], amplitude.shape[-1], 3 * len(self.y) * len(self.z)

        def make(part: slice) -> Array:
            slab = bins.Slab(block, sections, part)
            u = grid.fields(slab, block.tables["coherence"], amplitude[:, 0, :])[..., None, :, :]
            others = slab.noise(len(sections) - 1)
            if self.scale == "hub":
                u = hub.fixed_at_hub(backend, block.tables["hub"], part, u, amplitude[:, 0, :])
                others = hub.phases(backend, block.tables["hub"], part, others)
            others = others * amplitude[:, 1:, part].mT[:, :, None, :, None, None]
            return xp.reshape(xp.concat([u, others], axis=-3), (*u.shape[:4], columns))

        spectra = bins.in_slabs(backend, make, (*lead, count, 2, columns), 2, grid.cost + columns)
        values = xp.reshape(backend.real_columns(spectra, self.length, block.out), (*lead, *self.shape))
        del spectra
        if self.scale == "each":
            squares = xp.mean((values / block.tables["deviation"]) ** 2, axis=2, keepdims=True)
            values = values / xp.sqrt(xp.where(squares > 0, squares, 1.0))
        return with_mean(block, values)

    def _grid(self) -> Grid:
        return Grid.of(np.array(self.y), np.array(self.z))

    def _sections(self, grid: Grid) -> list[tuple[int, ...]]:
        return [*grid.sections, (2, 2, len(self.y), len(self.z))]

    def _deviations(self, backend: Backend) -> Array:
        values = self.broadcast(backend)
        return (values["turbulence_class"] * (0.75 * values["speed"] + 5.6))[..., None] * backend.asarray(_DEVIATIONS)

    def _lengths(self, backend: Backend) -> Array:
        height = self.broadcast(backend)["hub_height"]
        return 0.7 * backend.xp.where(height < 60, height, 60.0)[..., None] * backend.asarray(_LENGTHS)

    def _power(self, backend: Backend) -> Array:
        """The share of each component's variance at each frequency, not counting its negative: (..., 3, bins)."""
        distance = self.broadcast(backend)["speed"] * self.length * self.spacing
        ratio, harmonic = (
            (self._lengths(backend) / distance[..., None])[..., None],
            backend.arange(self.length // 2 + 1),
        )
        return backend.xp.where(harmonic > 0, 2 * ratio * (1 + 6 * harmonic * ratio) ** (-5 / 3), 0.0)

    def _decay(self, backend: Backend, harmonics: HostArray) -> Array:
        """Of the coherence, per metre: (..., harmonics)."""
        frequency = backend.asarray(harmonics / (self.length * self.spacing))
        per_metre = frequency / self.broadcast(backend)["speed"][..., None]
        return 12 * backend.xp.hypot(per_metre, 0.12 / self._lengths(backend)[..., :1])

    def expectation(self, backend: Backend) -> Array:
        return mean_wind(backend, z=np.array(self.z), **self._profile(backend))[..., None, :, :, :]

    def _profile(self, backend: Backend) -> dict[str, Array]:
        values = self.broadcast(backend)
        return {name: values[name] for name in ("speed", "hub_height", "shear")}

    @property
    def target_variance(self) -> Array:
        return self._deviations(self.set_up_backend()) ** 2

    @property
    def variance(self) -> Array:
        if self.scale is not None:
            return self.target_variance
        backend = self.set_up_backend()
        return self.target_variance * periodic.total(backend, self._power(backend), (self.length,))[..., 0]

    def passage(self, gain: float = 1.0) -> Passage:
        speed, height, shear = gain * float(self.speed), float(self.hub_height), float(self.shear)
        return Passage(np.array(self.y), np.array(self.z), speed * self.spacing, speed, height, shear)

    def as_it_arrives(self, signal: HostArray) -> HostArray:
        return signal

    def resized(self, shape: Shape) -> Self:
        shape = checks.sizes(shape)
        if shape[1:] not in ((), self.shape[1:]):
            raise ValueError(f"y and z fix all but the length of a Kaimal field of shape {self.shape}; got {shape}")
        return self if shape[0] == self.length else self.replace(length=shape[0])

    def _shown_arguments(self) -> dict[str, Any]:
        return self.arguments | {"y": np.array(self.y), "z": np.array(self.z)}


def _reference_intensity(turbulence_class: Classes) -> ArrayLike:
    advice = "turbulence_class, as a reference intensity such as 0.14,"
    return checks.parameter(advice, _without_names(turbulence_class), checks.Range(0, 1))


def _without_names(classes: Any) -> Any:
    if isinstance(classes, np.ndarray) and classes.dtype.kind in "UO":
        classes = classes.tolist()
    if isinstance(classes, str):
        return _REFERENCE_INTENSITIES[checks.choice("turbulence_class", classes.upper(), tuple(_REFERENCE_INTENSITIES))]
    return [_without_names(each) for each in classes] if isinstance(classes, list | tuple) else classes


def _checked_coordinates(name: str, value: ArrayLike, allowed: checks.Range) -> tuple[float, ...]:
    if is_traced(value):
        raise TypeError(f"{name} must be static, not traced: give it as a NumPy array")
    coordinates = np.atleast_1d(checks.constant(name, value, allowed)).astype(float)
    if coordinates.ndim != 1 or not coordinates.size:
        raise ValueError(f"{name} must be one or more coordinates along an axis; got shape {coordinates.shape}")
    if len(np.unique(coordinates)) < len(coordinates):
        raise ValueError(f"{name} must not repeat a coordinate")
    return tuple(coordinates.tolist())


def _axis(name: str, coordinates: tuple[float, ...]) -> Axis:
    """A spacing is positive, so other coordinates are given as labels."""
    step = even_step(np.array(coordinates))
    if step is None or step < 0:
        return Axis(name, labels=tuple(map(repr, coordinates)))
    return Axis(name, step or None, start=coordinates[0])
