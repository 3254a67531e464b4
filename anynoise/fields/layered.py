"""The layered atmosphere of Brown's appendix: statistics that change with altitude."""

import math
import warnings
from typing import Any, Self

import numpy as np

from anynoise.core import checks
from anynoise.fields.blending import blend, sheet_correlation, warn_of_blending
from anynoise.fields.embedding import accuracy, choice
from anynoise.fields.embedding.method import Method
from anynoise.fields.sheets import Sheets
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.plan import Block, Plan, named_axes
from anynoise.generator.tables import Tables, map_tables, rows_from
from anynoise.models.base import Model, as_model
from anynoise.models.saving import holds_code, savable
from anynoise.numerics import levinson
from anynoise.series.autoregressive import TOO_SMOOTH, delivered_length, first_lags, warn_of_drift
from anynoise.series.order import accepting, settle_order
from anynoise_backends import Array, Backend, Noise, is_traced, to_host, widest_backend


class _DefaultOrder(int):
    """Brown's order, told apart from the same number given by a user, who thereby accepts it."""


DEFAULT_ORDER = _DefaultOrder(6)


class Layered(Generator):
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
    check_order: bool
    tolerance: float
    embedding: Any
    cutoff: Any
    _finest_detail: Array | None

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
        cutoff: Any = None,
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
            _finest_detail=None,
        )
        sheets = as_model("horizontal", self._sheets, max(len(shape) - 1, 1))
        for name, model in (("vertical", vertical), ("horizontal", sheets)):
            if model.batch_shape[-1:] not in ((), (1,), shape[:1]):
                raise ValueError(f"{name} has parameters for {model.batch_shape[-1]} layers, but shape has {shape[0]}")
        batch = checks.broadcast(vertical=vertical.batch_shape[:-1], horizontal=sheets.batch_shape[:-1])
        _warn_of_ignored_variance(vertical, sheets)

        backend = self.set_up_backend()
        self._set(order=self._settled_order(order, shape[0]))
        tables = {"taps": self._taps(batch)}
        if len(shape) == 1:
            self._adopt(self._plan((), tables, batch))
            return
        method, kept, detail = self._sheet_maker().set_up(embedding, cutoff)
        self._set(**method.arguments, _finest_detail=detail)
        if kept is None:
            tables["model"] = np.arange(math.prod(batch)).reshape(batch)
        else:
            own_axes = len(sheets.batch_shape)
            tables["sheets"] = map_tables(
                lambda t: _per_layer(backend, backend.asarray(t), batch, t.ndim - own_axes), kept
            )
        self._adopt(self._plan(method.noise_shape, tables, batch))
        if not self.is_traced:
            warn_of_blending(tables["taps"], sheets, shape, self.spacing)

    def _plan(self, sheet_noise: tuple[int, ...], tables: Tables, batch: tuple[int, ...]) -> Plan:
        layers, *sheet = self.shape
        axes = named_axes(("z", *("y", "x")[2 - len(sheet) :]), self.spacing)
        state_shape = (self.order, math.prod(sheet))
        return Plan((layers, *sheet_noise), tables, batch_shape=batch, state_shape=state_shape, axes=axes)

    def describe(self) -> Description:
        return Description(layer_variances=self.vertical.variance)

    def _settled_order(self, order: Any, steps: float) -> int:
        def acov(model: Model, lags: int) -> Array:
            return model.on_grid(widest_backend(), [np.arange(lags)], self.spacing[:1])

        # Up to the order every lag is exact.
        shows = order is None or steps > checks.whole("order", order) + 1
        return settle_order(self.vertical, self.spacing[0], order, self.check_order and shows, acov, steps)

    def _taps(self, batch: tuple[int, ...]) -> Array:
        backend = self.vertical.set_up_backend()
        checks.fits_in_memory(backend, (*self.vertical.batch_shape, 2 * self.order + 1))
        unit, scale = self.vertical.normalised()
        acov = first_lags(backend, unit, self.order + 1, self.spacing[0])
        reflection = levinson.solve(backend, acov, TOO_SMOOTH).reflection
        deviation = backend.xp.sqrt(acov[..., 0]) * backend.asarray(scale)
        return _per_layer(backend, levinson.lattice_taps(backend.xp, reflection, deviation), batch, 1)

    @property
    def corr_length(self) -> Array:
        """The vertical correlation length that each layer's autoregression delivers, as (*batch_shape, layers)."""
        backend = self.set_up_backend()
        reflection = backend.asarray(self.tables["taps"])[..., : self.order]
        lengths = delivered_length(backend, reflection, self.spacing[0])
        return backend.xp.broadcast_to(lengths, (*self.batch_shape, self.shape[0]))

    def horizontal_correlation(self, r: Any) -> Array:
        """The correlation that is delivered within each layer, shaped ``(*batch_shape, layers, *r.shape)``.

        ``r`` holds distances, or vectors along its last axis for an anisotropic model. At lags on the grid
        the result is right to ``tolerance``.
        """
        if len(self.shape) == 1:
            raise ValueError(f"horizontal_correlation needs a shape with horizontal axes; got {self.shape}")
        backend, lags, axes = self.set_up_backend(), to_host(checks.parameter("r", r)), self._sheets.lag_axes
        if axes and lags.shape[-1:] != (axes,):
            raise ValueError(f"r must have a last axis of {axes} components; got shape {lags.shape}")
        shape, flat = (lags.shape[:-1], lags.reshape(-1, axes)) if axes else (lags.shape, abs(lags).ravel())
        own = sheet_correlation(backend, self._sheets, flat)
        blended = blend(backend, backend.asarray(self.tables["taps"]), own, self.shape[0])
        return backend.xp.reshape(blended, (*blended.shape[:-1], *shape))

    @property
    def _sheets(self) -> Model:
        return self.vertical if self.horizontal is None else self.horizontal

    def _sheet_maker(self) -> Sheets:
        return Sheets(self._sheets, self.shape[1:], self.spacing[1:], self.tolerance)

    @property
    def _method(self) -> Method:
        return choice.method_of(self.shape[1:], self.embedding, self.cutoff)

    def replace(self, **changes: Any) -> Self:
        return super().replace(**choice.chosen_afresh(accepting(changes), ("shape", "spacing", "tolerance")))

    def saved_arguments(self) -> dict[str, Any]:
        arguments = self.arguments
        arguments["vertical"] = savable(self.vertical, lambda: np.arange(self.order + 2)[:, None] * self.spacing[0])
        # A function's table ends at the order, so it cannot say what is missed beyond.
        arguments["check_order"] = self.check_order and not holds_code(self.vertical)
        if len(self.shape) > 1 and holds_code(self._sheets):
            domain = self._sheet_maker().domain(self._sheets)
            arguments["horizontal"] = savable(self._sheets, lambda: choice.model_lags(domain, self._method))
        return arguments

    def check_precision(self, backend: Backend, steps: float) -> None:
        if self._finest_detail is not None:
            accuracy.warn_of_rounding(backend, self._finest_detail, accuracy.bounds(self.tolerance))
        if steps > self.order + 1 >= self.shape[0]:
            self._settled_order(self.order, steps)
        if steps * backend.eps > 0.02 and not is_traced(self.tables["taps"]):
            warn_of_drift(backend, steps, to_host(self.tables["taps"])[..., : self.order])

    def unit_tables(self, backend: Backend) -> Tables:
        return {**self.tables, "taps": levinson.unit_gain(backend.xp, self.tables["taps"])}

    def recur(self, block: Block) -> tuple[Array, Array]:
        backend, tables, noise, out, position, state = block[:6]
        xp, (count, models, steps), sheet = backend.xp, noise.shape[:3], self.shape[1:]
        if sheet:
            fields = self._fields(backend, tables, noise, position)
            source = xp.reshape(fields, (count, models, steps, math.prod(sheet)))
        else:
            source = backend.part(noise, 0, (steps, 1))
        values, state = backend.lattice(
            source, rows_from(backend, tables["taps"], position, steps), state, position, out
        )
        return xp.reshape(values, (count, models, steps, *sheet)), state

    def _fields(self, backend: Backend, tables: Tables, noise: Noise, position: int) -> Array:
        """The layers' horizontal fields of unit variance, before they are blended."""
        xp, method, (count, models, steps) = backend.xp, self._method, noise.shape[:3]
        if "model" in tables:
            layers = np.minimum(position + np.arange(steps), self.shape[0] - 1)
            every = (*self.batch_shape, self.shape[0])
            own = self._sheet_maker().tables_of(backend, method, every, tables["model"], layers)
        else:
            own = map_tables(lambda table: rows_from(backend, table, position, steps), tables["sheets"])
        rows = next(iter(own.values())).shape[1]
        own = map_tables(lambda table: xp.reshape(table, (models * rows, *table.shape[2:])), own)
        constants = self._once_for(backend, "constants", lambda: map_tables(backend.asarray, method.constants()))
        if rows > 1:
            noise = xp.reshape(backend.read(noise), (count, models * steps, *noise.shape[3:]))
        return method.synthesize(backend, own, constants, noise, None)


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
