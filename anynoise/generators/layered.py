"""The layered atmosphere of Brown's appendix: statistics that change with altitude."""

import math
import warnings
from typing import Any, Self

import numpy as np

from anynoise.core import checks
from anynoise.generators import periodic
from anynoise.generators.autoregressive import TOO_SMOOTH, delivered_length, warn_of_drift
from anynoise.generators.blending import blend, sheet_correlation, warn_of_blending
from anynoise.generators.blocks import Tables
from anynoise.generators.circulant import choose_embedding, unfixed
from anynoise.generators.embedding import Domain, Embedded
from anynoise.generators.embedding_search import MEMORY_LIMIT
from anynoise.generators.order import accepting, settle_order
from anynoise.generators.recursive import Recursive, rows_from
from anynoise.models.base import Model, as_model
from anynoise.numerics import levinson
from anynoise.numerics.arrays import take
from anynoise_backends import Array, Backend, Noise, is_traced, to_host, widest_backend

_MOST_KEPT = 1 << 21
"""With more grid points than this over all layers, each layer's spectrum is worked out when it is reached."""


class _DefaultOrder(int):
    """Brown's order, told apart from the same number given by a user, who thereby accepts it."""


DEFAULT_ORDER = _DefaultOrder(6)


class Layered(Recursive):
    """A series, scene or volume whose variance, correlation length and slope vary along its first axis.

    Each layer starts as a horizontal field of unit variance, and the layers then pass through a vertical
    autoregression whose coefficients follow the altitude. Every layer has exactly its variance, even
    across a step. Its horizontal correlation is that of the layers within a vertical correlation length
    below it, blended: `horizontal_correlation` gives it, and a miss of more than 0.05 warns. A stream goes
    on with the last layer's statistics.

    Parameters
    ----------
    vertical : Model
        Sets the variance too. The last axis of its parameters, if they have one, runs over layers.
    horizontal : Model, optional
        Likewise, but only its correlation counts. By default the vertical model.
    shape : (layers,), (layers, x) or (layers, y, x)
    spacing : float, or one per axis
    order : int or None
        Of the vertical autoregression, at most 131,072. None chooses it as `Autoregressive` does, for every
        layer. The default is 6, with a warning if that is less accurate.
    check_order : bool, optional
        Whether to give that warning. By default an order that you give is accepted, and others are checked.
    tolerance, embedding, cutoff
        Of the horizontal fields, as in `Circulant`.

    Examples
    --------
    >>> import numpy as np, anynoise as an
    >>> vertical = an.VonKarman(corr_length=np.linspace(1, 10, 200), variance=np.linspace(1, 4, 200))
    >>> an.Layered(vertical, an.VonKarman(corr_length=40.0), shape=(200, 512), order=None).sample(rng=0).shape
    (200, 512)
    """

    _static = ("spacing", "order", "check_order", "tolerance", "embedding", "cutoff")
    vertical: Model
    horizontal: Model | None
    spacing: tuple[float, ...]
    order: int
    check_order: bool = False
    tolerance: float
    embedding: Any
    cutoff: Any

    def __init__(
        self,
        vertical: Model,
        horizontal: Model | None = None,
        *,
        shape: Any,
        spacing: Any = 1.0,
        order: int | None = DEFAULT_ORDER,
        tolerance: float = 1e-4,
        embedding: Any = None,
        cutoff: bool | None = None,
        check_order: bool | None = None,
    ) -> None:
        shape = checks.sizes(shape, [1, 2, 3])
        if horizontal is not None and len(shape) == 1:
            raise ValueError(f"horizontal needs a shape with horizontal axes; got {shape}")
        self._set(
            vertical=as_model("vertical", vertical, 1),
            horizontal=horizontal,
            shape=shape,
            spacing=checks.spacings(spacing, len(shape)),
            order=None,
            check_order=order is None or order is DEFAULT_ORDER if check_order is None else bool(check_order),
            tolerance=checks.number("tolerance", tolerance, checks.Range(0, 1)),
            embedding=None,
            cutoff=None,
        )
        sheets = as_model("horizontal", self._sheets, max(len(shape) - 1, 1))
        for name, model in (("vertical", vertical), ("horizontal", sheets)):
            if model.batch_shape[-1:] not in ((), (1,), shape[:1]):
                raise ValueError(f"{name} has parameters for {model.batch_shape[-1]} layers, but shape has {shape[0]}")
        batch = checks.broadcast(vertical=vertical.batch_shape[:-1], horizontal=sheets.batch_shape[:-1])
        _warn_of_ignored_variance(vertical, sheets)

        backend = self._setup_backend()
        self._set(order=self._settled_order(order, shape[0]))
        tables = {"taps": self._taps(batch)}
        if len(shape) == 1:
            self._finish(shape, batch, **tables)
            return
        kept = is_traced(*sheets._leaves()) or math.prod(sheets.batch_shape) * math.prod(shape[1:]) <= _MOST_KEPT
        kept = kept or sheets.batch_shape[-1:] in ((), (1,))
        domain = self._domain(backend, sheets if kept else self._hardest(sheets))
        # Scaling to exactly unit variance can double the error.
        choice = choose_embedding(domain, embedding, cutoff, self.tolerance / 2, MEMORY_LIMIT, allow_dense=False)
        assert choice is not None
        self._set(embedding=choice.sizes, cutoff=choice.cutoff)
        if kept:
            tables["amplitude"] = _per_layer(
                backend, self._unit_amplitude(backend, choice.embedded), batch, len(shape) - 1
            )
        else:
            tables["model"] = np.arange(math.prod(batch)).reshape(batch)
        self._finish((shape[0], *periodic.spectrum_shape(choice.sizes), 2), batch, **tables)
        if not is_traced(*self._leaves()):
            warn_of_blending(tables["taps"], sheets, shape, self.spacing)

    def _settled_order(self, order: Any, steps: float) -> int:
        def acov(model: Model, lags: int) -> Array:
            return model._on_grid(widest_backend(), [np.arange(lags)], self.spacing[:1])

        # Up to the order every lag is exact.
        shows = order is not None and steps > checks.whole("order", order) + 1
        return settle_order(self.vertical, self.spacing[0], order, self.check_order and shows, acov)

    def _taps(self, batch: tuple[int, ...]) -> Array:
        backend = widest_backend(*self.vertical._leaves())
        checks.fits_in_memory(backend, (*self.vertical.batch_shape, 2 * self.order + 1))
        unit, scale = self.vertical._normalised()
        acov = unit._on_grid(backend, [np.arange(self.order + 1)], self.spacing[:1])
        reflection = levinson.solve(backend, acov, TOO_SMOOTH).reflection
        deviation = backend.xp.sqrt(acov[..., 0]) * backend.asarray(scale)
        return _per_layer(backend, levinson.lattice_taps(backend.xp, reflection, deviation), batch, 1)

    @property
    def corr_length(self) -> Array:
        """The vertical correlation length that each layer's autoregression delivers, as (*batch_shape, layers)."""
        backend = self._setup_backend()
        reflection = backend.asarray(self._tables["taps"])[..., : self.order]
        lengths = delivered_length(backend, reflection, self.spacing[0])
        return backend.xp.broadcast_to(lengths, (*self.batch_shape, self.shape[0]))

    def horizontal_correlation(self, r: Any) -> Array:
        """The correlation that is delivered within each layer, shaped ``(*batch_shape, layers, *r.shape)``.

        ``r`` holds distances, or vectors along its last axis for an anisotropic model. At lags on the grid
        the result is right to ``tolerance``.
        """
        if len(self.shape) == 1:
            raise ValueError(f"horizontal_correlation needs a shape with horizontal axes; got {self.shape}")
        backend, lags, axes = self._setup_backend(), to_host(checks.parameter("r", r)), self._sheets._axes
        if axes and lags.shape[-1:] != (axes,):
            raise ValueError(f"r must have a last axis of {axes} components; got shape {lags.shape}")
        shape, flat = (lags.shape[:-1], lags.reshape(-1, axes)) if axes else (lags.shape, abs(lags).ravel())
        own = sheet_correlation(backend, self._sheets, flat)
        blended = blend(backend, backend.asarray(self._tables["taps"]), own, self.shape[0])
        return backend.xp.reshape(blended, (*blended.shape[:-1], *shape))

    @property
    def _sheets(self) -> Model:
        return self.vertical if self.horizontal is None else self.horizontal

    def _domain(self, backend: Backend, model: Model) -> Domain:
        return Domain(backend, model, self.shape[1:], self.spacing[1:])

    def _hardest(self, sheets: Model) -> Model:
        """The layers that are smoothest and that reach farthest, which decide the embedding."""
        steps = [np.array([0, 1, n // 4, n - 1]) for n in self.shape[1:]]
        values = to_host(sheets._on_grid(widest_backend(*sheets._leaves()), steps, self.spacing[1:]))
        values = values.reshape(math.prod(sheets.batch_shape), -1)
        return sheets._select(sheets.batch_shape, np.unique(abs(values[:, 1:] / values[:, :1]).argmax(0)))

    def _unit_amplitude(self, backend: Backend, embedded: Embedded) -> Array:
        power, error = embedded
        table = periodic.unit_amplitude(backend, periodic.amplitude(backend, power, self.embedding), self.embedding)
        if is_traced(error):
            return checks.nan_unless(2 * error <= self.tolerance, table)
        if 2 * (worst := np.max(to_host(error), initial=0)) > self.tolerance:
            warnings.warn(
                f"a layer's horizontal correlation is wrong by up to {2 * worst:.2g} (the tolerance is"
                f" {self.tolerance:g}); pass an embedding larger than {self.embedding}",
                checks.AccuracyWarning,
                stacklevel=3,
            )
        return table

    def _amplitudes_now(self, backend: Backend, models: Array, position: int, steps: int) -> Array:
        sheets, batch = self._sheets, (*self.batch_shape, self.shape[0])
        setup, layers = (
            widest_backend(*sheets._leaves()),
            np.minimum(position + np.arange(steps), self.shape[0] - 1),
        )

        def amplitudes(model: Model) -> Array:
            embedded = self._domain(setup, model).embed(self.embedding, self.cutoff)
            return backend.asarray(self._unit_amplitude(setup, embedded))

        xp, bins = backend.xp, self.noise_shape[1:-1]
        if is_traced(models, *sheets._leaves()):
            every = xp.reshape(xp.broadcast_to(amplitudes(sheets), (*batch, *bins)), (-1, self.shape[0], *bins))
            return take(backend, xp.take(every, models, axis=0), layers, 1)
        index = (to_host(models)[:, None] * self.shape[0] + layers).ravel()
        groups = np.array_split(index, min(index.size, -(-index.size * math.prod(bins) // _MOST_KEPT)))
        return xp.reshape(xp.concat([amplitudes(sheets._select(batch, g)) for g in groups]), (-1, steps, *bins))

    def replace(self, **changes: Any) -> Self:
        return super().replace(**unfixed(accepting(changes), ("shape", "spacing", "tolerance")))

    def _saved_arguments(self) -> dict[str, Any]:
        arguments = self._arguments()
        arguments["vertical"] = self.vertical._savable(lambda: np.arange(self.order + 2)[:, None] * self.spacing[0])
        # A function's table ends at the order, so it cannot say what is missed beyond.
        arguments["check_order"] = self.check_order and not self.vertical._has_function()
        if len(self.shape) > 1 and self._sheets._has_function():
            domain = self._domain(widest_backend(), self._sheets)
            arguments["horizontal"] = self._sheets._savable(lambda: domain.lags(self.embedding, self.cutoff))
        return arguments

    def _check_precision(self, backend: Backend, steps: float) -> None:
        if steps > self.order + 1 >= self.shape[0]:
            self._settled_order(self.order, steps)
        if steps * backend.eps > 0.02 and not is_traced(self._tables["taps"]):
            warn_of_drift(backend, steps, to_host(self._tables["taps"])[..., : self.order])

    def _unit_tables(self, backend: Backend) -> Tables:
        return {**self._tables, "taps": levinson.unit_gain(backend.xp, self._tables["taps"])}

    def _axis_names(self) -> tuple[str, ...]:
        return ("z", *("y", "x")[3 - len(self.shape) :])

    def _state_shape(self) -> tuple[int, ...]:
        return (self.order, math.prod(self.shape[1:]))

    def _advance(
        self, backend: Backend, tables: Tables, noise: Noise, state: Array, position: int, out: Array
    ) -> tuple[Array, Array]:
        xp, (count, models, steps), sheet = backend.xp, noise.shape[:3], self.shape[1:]
        if not sheet:
            source = backend.part(noise, 0, (steps, 1))
        else:
            if "model" in tables:
                table = self._amplitudes_now(backend, tables["model"], position, steps)
            else:
                table = rows_from(backend, tables["amplitude"], position, steps)
            if table.shape[1] > 1:
                noise = xp.reshape(backend.read(noise), (count, models * steps, *noise.shape[3:]))
            fields = backend.fourier(noise, xp.reshape(table, (-1, *table.shape[2:])), self.embedding, sheet)
            source = xp.reshape(fields, (count, models, steps, math.prod(sheet)))
        values, state = backend.lattice(
            source, rows_from(backend, tables["taps"], position, steps), state, position, out
        )
        return xp.reshape(values, (count, models, steps, *sheet)), state


def _per_layer(backend: Backend, table: Array, batch: tuple[int, ...], core: int) -> Array:
    """``table`` as (*batch, layers or 1, ...), where ``core`` counts the axes after the layers."""
    table = table if table.ndim > core else table[None, ...]
    return backend.xp.broadcast_to(table, (*batch, *table.shape[-core - 1 :]))


def _warn_of_ignored_variance(vertical: Model, horizontal: Model) -> None:
    if not is_traced(vertical.variance, horizontal.variance):
        own, used = to_host(horizontal.variance), to_host(vertical.variance)
        if not (np.allclose(own, 1, atol=0) or np.allclose(own, used, atol=0)):
            warnings.warn(
                "a point has one variance, and it is the vertical model's; the horizontal model's is ignored",
                checks.AccuracyWarning,
                stacklevel=3,
            )
