"""Boxes of Mann's uniformly sheared turbulence."""

import math
from typing import Annotated, Literal

import numpy as np

from anynoise.atmosphere import bins
from anynoise.atmosphere.tensor import total_variance
from anynoise.atmosphere.waves import Tensor, Waves
from anynoise.atmosphere.wind import COMPONENTS, NORMAL_SHEAR, Passage, WindField, mean_wind, with_mean
from anynoise.core import checks
from anynoise.core.devices import where_the_data_is
from anynoise.core.types import ArrayLike, Positive, Shape, Spacing, Value
from anynoise.generator.plan import Axis, Block, Plan
from anynoise.generator.tables import Tables
from anynoise.numerics import periodic
from anynoise_backends import Array, Backend, HostArray
from anynoise_backends.portable.planes import mixed


@where_the_data_is
def mann(
    alpha_epsilon: ArrayLike,
    length_scale: ArrayLike,
    gamma: ArrayLike,
    shape: Shape,
    spacing: Spacing,
    *,
    compensate: bool = False,
    speed: float | None = None,
    hub_height: float | None = None,
    shear: float | None = None,
    scale: Literal["ensemble"] | None = None,
) -> "Mann":
    """A box of Mann's sheared turbulence, in m/s, shaped ``(3, nx, ny, nz)``.

    x runs downwind, so the last plane reaches a turbine first; y runs to the left and z up. The box is periodic along
    x, where each line's fluctuations have a mean of 0, and does not wrap round across the wind. `anynoise.write` writes
    it for HAWC2 (.bin) and OpenFAST (.bts).

    Parameters
    ----------
    alpha_epsilon : float or array
        The level of the spectra, α ε^(2/3), in m^(4/3) / s². Arrays of this and the next two make a batch.
    length_scale : float or array
        In metres. IEC 61400-1 has 33.6 for hubs above 60 m.
    gamma : float or array
        The distortion by shear, for which the standard has 3.9. At 0 the turbulence is isotropic.
    shape : (nx, ny, nz)
    spacing : float or (dx, dy, dz)
        In metres.
    compensate : bool
        By default the box has no waves beyond Nyquist and is free of divergence, so its spectra along x fall short at
        wavelengths of a few dy or dz. This aliases those across the wind into it, as sampling at points would.
    speed, hub_height : float, optional
        Together they centre the box on a hub and add the mean wind to u, which a .bts file needs.
    shear : float, optional
        The exponent of that mean wind's power law, by default 0.2. It has no effect on the turbulence.
    scale : "ensemble", optional
        A box lacks the waves that are longer than it or beyond Nyquist. This gives u the model's variance on average,
        by one factor for all three components, which keeps the tensor's form.

    Returns
    -------
    Generator
        Its ``variance`` and ``target_variance`` are those delivered and the model's, for each component. ``stresses``
        is the delivered covariance matrix, and ``spectra()`` gives the delivered spectra along x.

    References
    ----------
    J. Mann (1994), The spatial structure of neutral atmospheric surface-layer turbulence, J. Fluid Mech. 273, 141-168.

    J. Mann (1998), Wind field simulation, Probabilistic Engineering Mechanics 13, 269-282.

    Examples
    --------
    >>> import anynoise as an
    >>> box = an.atmosphere.mann(0.1, 33.6, 3.9, (256, 8, 8), 4.0)
    >>> box.sample(rng=0).shape
    (3, 256, 8, 8)
    >>> (box.variance / box.target_variance).round(2)
    array([0.6 , 0.79, 0.78])
    """
    return Mann(alpha_epsilon, length_scale, gamma, shape, spacing, compensate, speed, hub_height, shear, scale)


class Mann(WindField):
    """What `mann` returns. Its sizes follow from the grid alone."""

    _stacks = True
    _static = ("spacing", "compensate", "speed", "hub_height", "shear", "scale")
    alpha_epsilon: Positive
    length_scale: Positive
    gamma: Annotated[Value, checks.NOT_NEGATIVE]
    spacing: tuple[float, ...]
    compensate: bool
    speed: float | None
    hub_height: float | None
    shear: float | None
    scale: Literal["ensemble"] | None

    def __init__(
        self,
        alpha_epsilon: ArrayLike,
        length_scale: ArrayLike,
        gamma: ArrayLike,
        shape: Shape,
        spacing: Spacing,
        compensate: bool = False,
        speed: float | None = None,
        hub_height: float | None = None,
        shear: float | None = None,
        scale: Literal["ensemble"] | None = None,
    ) -> None:
        sizes = checks.sizes(shape)
        # A signal's shape, which is what is saved, has the components too.
        sizes = checks.sizes(sizes[1:] if len(sizes) == 4 and sizes[0] == 3 else sizes, [3])
        checks.whole("the number of planes along x", sizes[0], 2)
        checks.switch("compensate", compensate)
        if (speed is None) != (hub_height is None):
            raise ValueError("give both speed and hub_height, which set the mean wind, or neither")
        if speed is None and shear is not None:
            raise ValueError("shear is the mean wind's, so it needs speed and hub_height; gamma shears the turbulence")
        super().__init__(
            alpha_epsilon=alpha_epsilon,
            length_scale=length_scale,
            gamma=gamma,
            shape=(3, *sizes),
            spacing=checks.spacings(spacing, 3),
            compensate=checks.truth("compensate", compensate),
            speed=None if speed is None else checks.number("speed", speed, checks.POSITIVE),
            hub_height=None if hub_height is None else checks.number("hub_height", hub_height, checks.POSITIVE),
            shear=None if shear is None else checks.number("shear", shear),
            scale=scale if scale is None else checks.choice("scale", scale, ("ensemble",)),
        )

    def set_up(self, backend: Backend) -> Plan:
        values, waves, length = self.broadcast(backend), self._waves(), self.shape[1]
        batch, count, (y, z, *_) = values["gamma"].shape, length // 2 + 1, self.passage()
        if self.hub_height is not None and z[0] <= 0:
            raise ValueError(
                f"a box {z[-1] - z[0]:g} m high reaches the ground when it is centred on a hub at {self.hub_height:g} m"
            )
        checks.fits_in_memory(backend, (*batch, count, 16))
        roots = waves.tables(Tensor(backend, values["length_scale"], values["gamma"]), self.compensate)
        # To a turbine, k1 = 0 would be an error in the mean wind, and no turbulence.
        power = backend.asarray(np.arange(count) > 0)
        gain = self._velocity(backend)[..., None] * periodic.amplitude(backend, power, (length,))
        if self.scale is not None:
            delivered = periodic.total(backend, self._bin_covariances(backend, roots)[..., 0, 0] * power, (length,))
            gain = gain * backend.xp.sqrt(total_variance(backend, values["gamma"])[..., :1] / delivered)
        tables = {"stencil": bins.stencil(backend, count, batch), "waves": roots, "gain": gain}
        if self.speed is not None:
            tables["mean"] = backend.xp.broadcast_to(self.expectation(backend), (*batch, 3, 1, 1, len(z)))
        starts = (None, None, None) if self.speed is None else (None, float(y[0]), float(z[0]))
        axes = [Axis(name, step, start=start) for name, step, start in zip("xyz", self.spacing, starts, strict=True)]
        return Plan((bins.noise_size(count, waves.sections),), tables, axes=(COMPONENTS, *axes))

    def synthesize(self, block: Block) -> Array:
        backend, xp, waves, (_, length, ny, nz) = block.backend, block.xp, self._waves(), self.shape
        lead, sections, tables, gain = (
            block.source.shape[:2],
            waves.sections,
            block.tables["waves"],
            block.tables["gain"],
        )

        def make(part: slice) -> Array:
            slab = bins.Slab(block, sections, part)
            short = backend.planes(slab.noise(0), slab.interpolated(tables["ring"], gain), (ny, nz))
            long = waves.long_fields(backend, mixed(slab.noise(1), slab.interpolated(tables["long"], gain)), tables)
            return xp.moveaxis(xp.reshape(short + long, (*short.shape[:5], ny * nz)), 2, 3)

        spectra = bins.in_slabs(backend, make, (*lead, 3, gain.shape[-1], 2, ny * nz), 3, bins.noise_size(1, sections))
        values = xp.reshape(backend.real_columns(spectra, length, block.out), (*lead, *self.shape))
        return values if self.speed is None else with_mean(block, values)

    def _waves(self) -> Waves:
        return Waves(self.shape[1:], self.spacing)

    def _velocity(self, backend: Backend) -> Array:
        """The unit of the tables."""
        values = self.broadcast(backend)
        return backend.xp.sqrt(values["alpha_epsilon"]) * values["length_scale"] ** (1 / 3)

    def spectra(self) -> tuple[HostArray, Array]:
        """The one-point spectra that are delivered.

        Returns
        -------
        k1 : array
            The box's wavenumbers along x, from 0 to Nyquist, in radians a metre.
        spectra : array (*batch_shape, len(k1), 3, 3)
            Two-sided, as in Mann's papers, with the co-spectra off the diagonal. They are 0 at k1 = 0.

        Examples
        --------
        >>> import anynoise as an
        >>> k1, spectra = an.atmosphere.mann(0.1, 33.6, 3.9, (64, 4, 4), 4.0).spectra()
        >>> bool((spectra[1:, 0, 2] < 0).all())
        True
        """
        backend, cell = self.set_up_backend(), float(self._waves().cells[0])
        power = backend.asarray(self.tables["gain"]) ** 2 * periodic.multiplicity(backend, self.shape[1:2])
        spectra = self._bin_covariances(backend, self.tables["waves"]) * (power / cell)[..., None, None]
        return cell * np.arange(power.shape[-1]), spectra

    def _bin_covariances(self, backend: Backend, waves: Tables) -> Array:
        """At a point, before the gain: (..., bins, 3, 3)."""
        xp, batch, count = backend.xp, waves["ring"].shape[:-5], self.shape[1] // 2 + 1
        nodes = len(bins.nodes(count))
        products = backend.zeros(())
        for name in ("ring", "long"):
            roots = backend.asarray(waves[name])
            rows = xp.reshape(roots, (*batch, 3 * nodes, math.prod(roots.shape[-3:])))
            products = products + backend.matmul(rows, rows.mT)
        weights = bins.weight_matrix(backend, bins.stencil(backend, count, ()), slice(0, count), slice(0, nodes))
        half_summed = backend.matmul(weights, xp.reshape(products, (*batch, nodes, 9 * nodes)))
        return xp.sum(xp.reshape(half_summed, (*batch, count, 3, nodes, 3)) * weights[:, None, :, None], axis=-2)

    @property
    def stresses(self) -> Array:
        """The covariances of u, v and w at a point, as delivered: (*batch_shape, 3, 3)."""
        backend = self.set_up_backend()
        widths = periodic.multiplicity(backend, self.shape[1:2]) * float(self._waves().cells[0])
        return backend.xp.sum(self.spectra()[1] * widths[:, None, None], axis=-3)

    @property
    def variance(self) -> Array:
        return self.set_up_backend().xp.linalg.diagonal(self.stresses) * 1.0

    @property
    def target_variance(self) -> Array:
        backend = self.set_up_backend()
        return total_variance(backend, self.broadcast(backend)["gamma"]) * self._velocity(backend)[..., None] ** 2

    def expectation(self, backend: Backend) -> Array:
        if self.speed is None:
            return backend.zeros(())
        grid = self.passage()
        speed, height, shear = map(backend.asarray, (grid.speed, grid.hub_height, grid.shear))
        return mean_wind(backend, speed, height, shear, grid.z)[:, None, ...]

    def passage(self, gain: float = 1.0) -> Passage:
        y, z = ((np.arange(n) - (n - 1) / 2) * step for n, step in zip(self.shape[2:], self.spacing[1:], strict=True))
        speed, shear = self.speed and gain * self.speed, NORMAL_SHEAR if self.shear is None else self.shear
        return Passage(y, z + (self.hub_height or 0.0), self.spacing[0], speed, self.hub_height, shear)

    def as_it_arrives(self, signal: HostArray) -> HostArray:
        return signal.swapaxes(0, 1)[::-1]
