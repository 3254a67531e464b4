"""The layered atmosphere of Brown's appendix: statistics that change with altitude."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike, Shape, Spacing
from anynoise.fields.blending import delivered_correlation, warn_of_blending
from anynoise.fields.embedding import accuracy, choice
from anynoise.fields.embedding.method import Method
from anynoise.fields.embedding.split import Cut
from anynoise.fields.sheets import Sheets
from anynoise.generator.base import Generator
from anynoise.generator.description import Description
from anynoise.generator.plan import Block, Plan, Tuning, named_axes
from anynoise.generator.tables import Tables, held_steps, map_tables, rows_from
from anynoise.models.base import Model, as_model
from anynoise.models.saving import holds_code, savable
from anynoise.numerics import levinson
from anynoise.series.autoregressive import TOO_SMOOTH, delivered_length, first_lags, warn_of_drift
from anynoise.series.order import accepting, settle_order
from anynoise_backends import Array, Backend, is_traced, to_host, widest_backend


class _DefaultOrder(int):
    """Brown's order, told apart from the same number given by a user, who thereby accepts it."""


DEFAULT_ORDER = _DefaultOrder(6)
_LARGE_SHEET = 1 << 16
"""Points, from which a layer is work enough for a thread."""
_AXIS_NAMES = {1: ("z",), 2: ("z", "x"), 3: ("z", "y", "x")}


class Layered(Generator):
    """A series, scene or volume whose variance, correlation length and slope vary along its first axis.

    Each layer starts as a horizontal field of unit variance, and the layers then pass through a vertical
    autoregression whose coefficients follow the altitude. Every layer has exactly its variance, even
    across a step. Its horizontal correlation is that of the layers within a vertical correlation length
    below it, blended: `horizontal_correlation` gives it, and a miss of more than 0.05, or of 25% in the mean
    square step, warns. A stream goes on with the last layer's statistics.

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

    _no_inverse = "its layers are cut from larger periodic fields; for one series, use Autoregressive"
    _static = ("spacing", "order", "check_order", "tolerance", "embedding", "cutoff")
    vertical: Model
    horizontal: Model | None
    spacing: tuple[float, ...]
    order: int
    check_order: bool
    tolerance: float
    embedding: tuple[int, ...] | None
    cutoff: bool | Cut | None
    _finest_detail: Array | None

    def __init__(
        self,
        vertical: Model,
        horizontal: Model | None = None,
        *,
        shape: Shape,
        spacing: Spacing = 1.0,
        order: int | None = DEFAULT_ORDER,
        tolerance: float = 1e-4,
        embedding: Shape | None = None,
        cutoff: bool | tuple[int, Sequence[float]] | None = None,
        check_order: bool | None = None,
    ) -> None:
        sizes = checks.sizes(shape, [1, 2, 3])
        if horizontal is not None and len(sizes) == 1:
            raise ValueError(f"horizontal needs a shape with horizontal axes; got {sizes}")
        _check_layers("vertical", as_model("vertical", vertical, 1), sizes[0])
        sheets = as_model("horizontal", vertical if horizontal is None else horizontal, max(len(sizes) - 1, 1))
        _check_layers("horizontal", sheets, sizes[0])
        if check_order is None:
            check_order = order is None or order is DEFAULT_ORDER
        super().__init__(
            vertical=vertical,
            horizontal=horizontal,
            shape=sizes,
            spacing=checks.spacings(spacing, len(sizes)),
            order=order,
            tolerance=checks.number("tolerance", tolerance, checks.Range(0, 1)),
            embedding=embedding,
            cutoff=cutoff,
            check_order=checks.truth("check_order", check_order),
        )

    def set_up(self, backend: Backend) -> Plan:
        layers, *sheet = self.shape
        batch = checks.broadcast(vertical=self.vertical.batch_shape[:-1], horizontal=self._sheet_model.batch_shape[:-1])
        _warn_of_ignored_variance(self.vertical, self._sheet_model)
        self._set(order=self._settled_order(self.order, layers))
        tables: Tables = {"taps": self._taps(batch)}
        if sheet:
            tables.update(self._set_up_sheets(backend, batch))
            if math.prod(sheet) >= _LARGE_SHEET:
                scratch = layers * math.prod(self._method.noise_shape)
                self._set(tuning=Tuning(scratch, tiled_scratch=2 * math.prod(self.shape)))
            if not self.is_traced:
                warn_of_blending(tables["taps"], self._sheet_model, self.shape, self.spacing)
        else:
            self._set(embedding=None, cutoff=None, _finest_detail=None)
        return Plan(
            (layers, *self._method.noise_shape) if sheet else (layers,),
            tables,
            batch_shape=batch,
            state_shape=(self.order, math.prod(sheet)),
            axes=named_axes(_AXIS_NAMES[len(self.shape)], self.spacing),
        )

    def _set_up_sheets(self, backend: Backend, batch: tuple[int, ...]) -> Tables:
        """Choose the embedding. Where the layers' tables are too many to keep, the models' numbers stand in."""
        method, tables, finest_detail = self._sheets().set_up(self.embedding, self.cutoff)
        self._set(**method.arguments, _finest_detail=finest_detail)
        if tables is None:
            return {"model": np.arange(math.prod(batch)).reshape(batch)}
        leading = len(self._sheet_model.batch_shape)
        return {
            "sheets": map_tables(lambda t: _per_layer(backend, backend.asarray(t), batch, t.ndim - leading), tables)
        }

    def describe(self) -> Description:
        return Description(layer_variances=self.vertical.variance)

    def _settled_order(self, order: int | None, steps: float) -> int:
        def acov(model: Model, lags: int) -> Array:
            return model.on_grid(widest_backend(), [np.arange(lags)], self.spacing[:1])

        # Up to the order every lag is exact.
        may_miss = order is None or steps > checks.whole("order", order) + 1
        return settle_order(self.vertical, self.spacing[0], order, self.check_order and may_miss, acov, steps)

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

    def horizontal_correlation(self, r: ArrayLike) -> Array:
        """The correlation that is delivered within each layer. At lags on the grid it is right to ``tolerance``.

        Parameters
        ----------
        r : array
            Distances, or vectors along its last axis for an anisotropic model.

        Returns
        -------
        array
            Shaped ``(*batch_shape, layers, *r.shape)``, less the axis of a vector's components.

        Examples
        --------
        >>> import anynoise as an
        >>> gen = an.Layered(an.Exponential(1.0), an.Exponential([2.0, 2.1, 2.2]), shape=(3, 16))
        >>> gen.horizontal_correlation(2.0).round(2)
        array([0.37, 0.38, 0.4 ])
        """
        if len(self.shape) == 1:
            raise ValueError(f"horizontal_correlation needs a shape with horizontal axes; got {self.shape}")
        return delivered_correlation(self.set_up_backend(), self.tables["taps"], self._sheet_model, self.shape[0], r)

    @property
    def _sheet_model(self) -> Model:
        return self.vertical if self.horizontal is None else self.horizontal

    def _sheets(self) -> Sheets:
        return Sheets(self._sheet_model, self.shape[1:], self.spacing[1:], self.tolerance)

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
        if len(self.shape) > 1 and holds_code(self._sheet_model):
            domain = self._sheets().domain(self._sheet_model)
            arguments["horizontal"] = savable(self._sheet_model, lambda: choice.model_lags(domain, self._method))
        return arguments

    def check_precision(self, backend: Backend, steps: float) -> None:
        if self._finest_detail is not None:
            accuracy.warn_of_rounding(backend, self._finest_detail, accuracy.bounds(self.tolerance))
        # Layers within the order were exact, so set-up did not check it. A stream goes beyond them.
        if steps > self.order + 1 >= self.shape[0]:
            self._settled_order(self.order, steps)
        if steps * backend.eps > 0.02 and not is_traced(self.tables["taps"]):
            warn_of_drift(backend, steps, to_host(self.tables["taps"])[..., : self.order])

    def unit_tables(self, backend: Backend) -> Tables:
        return {**self.tables, "taps": levinson.unit_gain(backend.xp, self.tables["taps"])}

    def recur(self, block: Block) -> tuple[Array, Array]:
        backend, xp, sheet = block.backend, block.xp, self.shape[1:]
        count, models, steps = block.source.shape[:3]
        if sheet:
            source = xp.reshape(self._fields_on_threads(block), (count, models, steps, math.prod(sheet)))
        else:
            source = backend.part(block.source, 0, (steps, 1))
        taps = rows_from(backend, block.tables["taps"], block.position, steps)
        values, state = backend.lattice(source, taps, block.carried, block.position, block.out)
        return xp.reshape(values, (count, models, steps, *sheet)), state

    def _fields_on_threads(self, block: Block) -> Array:
        """Each large layer is a task, so that its tables and its noise stay with one core."""
        backend, (count, models, steps, *one_step) = block.backend, block.source.shape
        if steps == 1 or not self.tuning.tiled_scratch or not backend.tiled_block_values(0):
            return self._fields(block)
        fields = backend.empty((count, models, steps, *self.shape[1:]))

        def make(step: int) -> None:
            noise = backend.part(block.source, step * math.prod(one_step), (1, *one_step))
            own = self._fields(block._replace(source=noise, position=block.position + step))
            fields[:, :, step] = own.reshape(count, models, *self.shape[1:])

        backend.run(make, steps)
        return fields

    def _fields(self, block: Block) -> Array:
        """The layers' horizontal fields of unit variance, before they are blended."""
        backend, xp, noise, method = block.backend, block.xp, block.source, self._method
        count, models, steps = noise.shape[:3]
        if "model" in block.tables:
            layers = held_steps(backend, block.position, steps, self.shape[0])
            batch = (*self.batch_shape, self.shape[0])
            tables = self._sheets().tables_of(backend, method, batch, block.tables["model"], layers)
        else:
            tables = map_tables(lambda table: rows_from(backend, table, block.position, steps), block.tables["sheets"])
        # To the method, each layer with tables of its own is one more model.
        rows = next(iter(tables.values())).shape[1]
        tables = map_tables(lambda table: xp.reshape(table, (models * rows, *table.shape[2:])), tables)
        constants = self._once_for(backend, "constants", lambda: map_tables(backend.asarray, method.constants()))
        if rows > 1:
            noise = xp.reshape(block.noise, (count, models * steps, *noise.shape[3:]))
        return method.synthesize(backend, tables, constants, noise, None)


def _check_layers(name: str, model: Model, layers: int) -> None:
    if model.batch_shape[-1:] not in ((), (1,), (layers,)):
        raise ValueError(f"{name} has parameters for {model.batch_shape[-1]} layers, but shape has {layers}")


def _per_layer(backend: Backend, table: Array, batch: tuple[int, ...], trailing: int) -> Array:
    """``table`` as (*batch, layers or 1, ...), where ``trailing`` counts the axes after the layers."""
    table = table if table.ndim > trailing else table[None, ...]
    return backend.xp.broadcast_to(table, (*batch, *table.shape[-trailing - 1 :]))


def _warn_of_ignored_variance(vertical: Model, horizontal: Model) -> None:
    if not is_traced(vertical.variance, horizontal.variance):
        ignored, used = to_host(horizontal.variance), to_host(vertical.variance)
        if not (np.allclose(ignored, 1, atol=0) or np.allclose(ignored, used, atol=0)):
            checks.warn("a point has one variance, and it is the vertical model's; the horizontal model's is ignored")
