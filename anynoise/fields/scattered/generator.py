"""A stationary field at any points."""

import math
from collections.abc import Sequence
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike
from anynoise.fields.embedding.dense import Dense
from anynoise.fields.embedding.search import MEMORY_LIMIT
from anynoise.fields.points import as_points, distinct
from anynoise.fields.scattered import drawing, pinned, sphere
from anynoise.fields.scattered.assembly import assembled
from anynoise.fields.scattered.fitting.result import Family, ScatteredFit
from anynoise.fields.scattered.layout import Layout
from anynoise.fields.scattered.pinned import Metrics, Neighbours
from anynoise.fields.scattered.refining import structure_bound
from anynoise.fields.scattered.tabulating import savable_within
from anynoise.generator.base import Generator
from anynoise.generator.plan import Axis, Block, Plan, Tuning, Whitened
from anynoise.generator.tables import Tables, map_tables
from anynoise.models.base import Model, as_model
from anynoise_backends import Array, Backend, HostArray, is_traced

_Given: TypeAlias = int | Literal["all"] | Sequence[Sequence[int]] | None
_ROUNDING = 10.0
"""The variance of a signal's rounding errors, in eps² of its own."""


class Scattered(Generator):
    """A stationary field at any points in 1, 2 or 3 dimensions, or on a sphere. Signals have one value for each.

    Up to 4,096 distinct points it is exact. More are drawn from coarse to fine, each given its nearest earlier
    neighbours (Vecchia 1988; Guinness 2018), in time and memory that are linear in their number. The field is still
    exactly Gaussian. Set-up works out the covariance that it delivers for a sample of the pairs, and takes more
    neighbours until that is the model's to within ``tolerance`` × variance, and the mean square difference of nearest
    neighbours to within 5%. A miss warns.

    Parameters
    ----------
    model : Model
    points : array (n, ndim), or (n,) on a line
        Columns are in the order of the model's axes. Repeated points get equal values, even from a `Nugget`.
    tolerance : float
        Above its default it loosens the 5% in proportion.
    radius : float, optional
        Of a sphere, in the model's units. Points are then (latitude, longitude) in degrees, and the distance between
        two is the chord, with which every isotropic model that is valid in 3-D is valid.
    names : sequence of str, optional
        Of the columns of ``points``, under which files show them. By default z, y and x, or lat and lon.
    neighbours : int, "all" or tuple, optional
        How many each point is given; "all" is the exact factor. By default they are chosen for each term of the model
        and each tier of the points, and kept as a tuple. Under JAX tracing, more than 4,096 points need them given;
        see `replace`.
    metrics : tuple, optional
        For each anisotropic term, the matrix by which nearness is judged. By default the term's own.
    memory_limit : float
        Bytes that set-up may take, at about 25 for each neighbour of each point.

    Attributes
    ----------
    covariance_error : float or array
        The largest error between 24 points and all the others, as a fraction of the variance. NaN under tracing.
    structure_error : float or array
        The largest relative error of the mean square difference between those points and their nearest.

    References
    ----------
    Vecchia (1988), Estimation and model identification for continuous spatial processes, J. R. Stat. Soc. B 50.

    Guinness (2018), Permutation and grouping methods for sharpening Gaussian process approximations, Technometrics 60.

    Examples
    --------
    >>> import anynoise as an
    >>> wells = [[0, 0], [3, 4], [10, 2], [3, 4]]
    >>> heads = an.Scattered(an.Matern(1.5, 5.0), wells).sample(100, rng=0)
    >>> heads.shape, bool((heads[:, 1] == heads[:, 3]).all())
    ((100, 4), True)
    >>> an.Scattered(an.Exponential(800.0), [[52.5, 13.4], [48.9, 2.4]], radius=6371.0).shape
    (2,)
    """

    _stacks = True
    _static = ("points", "tolerance", "radius", "names", "neighbours", "metrics", "memory_limit", "_layouts")
    model: Model
    points: HostArray
    tolerance: float
    radius: float | None
    names: tuple[str, ...] | None
    neighbours: Neighbours
    metrics: Metrics
    memory_limit: float
    covariance_error: Array
    structure_error: Array
    _finest: Array
    _layouts: tuple[Layout | None, ...]
    """For each term; None for white noise."""

    def __init__(
        self,
        model: Model,
        points: ArrayLike,
        tolerance: float = 1e-2,
        *,
        radius: float | None = None,
        names: Sequence[str] | None = None,
        neighbours: _Given = None,
        metrics: Sequence[Sequence[float]] | None = None,
        memory_limit: float = MEMORY_LIMIT,
    ) -> None:
        points = as_points(points, (1, 2, 3) if radius is None else (2,), axes=names)
        if radius is not None and isinstance(model, Model) and model.lag_axes:
            raise ValueError("on a sphere the model must be isotropic, as no direction is the same all over it")
        super().__init__(
            model=as_model("model", model, points.shape[1] if radius is None else 3),
            points=points,
            tolerance=checks.number("tolerance", tolerance, checks.Range(0, 1)),
            radius=None if radius is None else checks.number("radius", radius, checks.POSITIVE),
            names=None if names is None else _checked_names(names, points.shape[1]),
            neighbours=neighbours,
            metrics=metrics,
            memory_limit=checks.number("memory_limit", memory_limit, checks.POSITIVE),
        )

    @staticmethod
    def fit(
        points: ArrayLike,
        values: ArrayLike,
        family: Family = "matern",
        *,
        radius: float | None = None,
        nugget: float | None = None,
        mean: float | None = None,
        anisotropic: bool = False,
    ) -> ScatteredFit:
        """Fit a model, a nugget and a mean to observations at any points, by restricted likelihood.

        The likelihood is exact up to 800 observations, and Vecchia's beyond. The result is compared with the data, and
        a `DataWarning` gives the size of any misfit and what to try.

        Parameters
        ----------
        points : array (n, ndim), or (n,) on a line
            They may repeat.
        values : array (n,)
            NaN marks a missing one.
        family : str, model class or function
            "matern", "exponential", "gaussian", "spherical", "stable" or "rational-quadratic", or their classes. Or any
            function from a length to an isotropic model, such as ``lambda length: an.Matern(1.5, length)``.
        radius : float, optional
            Of a sphere, as in `Scattered`.
        nugget, mean : float, optional
            Where they are known. The nugget is a variance, and may be 0.
        anisotropic : bool
            Also fit a stretch: in any direction in 2-D, and along the axes in 3-D.

        Returns
        -------
        ScatteredFit

        Examples
        --------
        >>> import anynoise as an
        >>> wells = 100 * an.normal((300, 2), rng=0)
        >>> heads = an.Scattered(an.Exponential(40.0) + an.Nugget(0.2), wells).sample(rng=1) + 12
        >>> fit = an.Scattered.fit(wells, heads, "exponential")
        >>> round(fit.mean), 20 < fit.model.length < 80, 0.1 < fit.nugget < 0.4
        (12, True, True)
        """
        # Imported here because it loads SciPy.
        from anynoise.fields.scattered.fitting.fit import fit_points

        return fit_points(points, values, family, radius, nugget, mean, anisotropic)

    def set_up(self, backend: Backend) -> Plan:
        (unit, scale), (points, _) = self.model.normalised(), self._distinct()
        made = assembled(backend, unit, points, self.tolerance, self.memory_limit, self.neighbours, self.metrics)
        noise = sum(len(points) if layout is None else layout.size for layout in made.layouts)
        self._set(
            neighbours=made.neighbours,
            metrics=made.metrics,
            covariance_error=made.errors.covariance,
            structure_error=made.errors.structure,
            tuning=Tuning(4 * noise, 256 if made.neighbours == "all" else 16),
            _finest=made.errors.finest,
            _layouts=made.layouts,
        )
        tables = {**made.tables, "scale": backend.asarray(scale)[..., None]}
        return Plan((noise,), tables, shape=(len(self.points),), axes=[Axis("point")])

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        """``names``, or their default."""
        return self.names or (("z", "y", "x")[-self.points.shape[1] :] if self.radius is None else ("lat", "lon"))

    def _distinct(self) -> tuple[HostArray, HostArray]:
        """The distinct points in space, sorted so that their given order changes no value, and which each point is."""
        places = sphere.cartesian(self.points, self.radius)
        first, which = distinct(places)
        return places[first], which

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A new model of as many terms keeps the neighbours, so it may be traced.

        Examples
        --------
        >>> import anynoise as an
        >>> an.Scattered(an.Exponential(2.0), [0, 1, 5]).replace(points=[0, 1, 5, 6]).shape
        (4,)
        """
        if self.neighbours == "all":
            is_kept = "neighbours" not in changes
        else:
            is_alike = pinned.form_of(changes.get("model", self.model)) == pinned.form_of(self.model)
            is_kept = is_alike and changes.get("neighbours", self.neighbours) is not None
        if not is_kept or changes.keys() & {"points", "radius", "tolerance"}:
            changes = {"neighbours": None, "metrics": None, **changes}
        return super().replace(**changes)

    def with_points(self, points: ArrayLike, neighbours: _Given = None) -> Self:
        """At other points. Unlike `replace`, it can choose their neighbours under tracing, from its own."""
        if neighbours is None and self.model.is_traced and self.neighbours != "all":
            # A term without tiers is exact.
            counts = [count for tiers in self.neighbours for count in tiers]
            neighbours = "all" if () in self.neighbours else max(counts, default=None)
        return self.replace(points=points, neighbours=neighbours, metrics=self.metrics or None)

    def resized(self, shape: tuple[int, ...]) -> Self:
        if checks.sizes(shape) != self.shape:
            raise ValueError(
                f"a Scattered has one value for each of its {self.shape[0]:,} points, so it cannot take the shape"
                f" {shape}; give it other points"
            )
        return self

    def saved_arguments(self) -> dict[str, Any]:
        # Conditioning reads the model out to observations, which may lie beyond the points.
        extent = 4 * np.ptp(sphere.cartesian(self.points, self.radius), axis=0)
        return {**self.arguments, "model": savable_within(self.model, extent)}

    def _shown_arguments(self) -> dict[str, Any]:
        return {name: value for name, value in self.arguments.items() if name != "metrics"}

    def check_precision(self, backend: Backend, steps: float) -> None:
        if is_traced(self._finest):
            return
        added = _ROUNDING * backend.eps**2 / np.fmin.reduce(np.ravel(self._finest), initial=np.inf).clip(1e-300)
        if added > structure_bound(self.tolerance):
            advice = "use float64" if backend.precision == "float32" else "use a shorter correlation"
            checks.warn(
                f"{backend.precision} cannot carry the differences between neighbours of so smooth a field: rounding"
                f" may multiply their mean square by {1 + added:.3g}; {advice}"
            )

    def unit_tables(self, backend: Backend) -> Tables:
        deviation = backend.xp.sqrt(self.model.normalised()[0].variance_at(backend))
        return {**self.tables, "scale": backend.xp.broadcast_to(1 / deviation, (*self.batch_shape, 1))}

    def _indices(self) -> Tables:
        """For each term, the places of the points and of the parents."""
        points, which = self._distinct()
        indices: Tables = {}
        for number, layout in enumerate(self._layouts):
            parents = {str(i): tier.parents for i, tier in enumerate(layout.tiers if layout else ())}
            indices[f"term {number}"] = {"places": layout.places(len(points))[which] if layout else which, **parents}
        return indices

    def synthesize(self, block: Block) -> Array:
        backend, xp = block.backend, block.xp
        indices = self._once_for(backend, "indices", lambda: map_tables(backend.indices, self._indices()))
        sizes = [layout.size for layout in self._layouts if layout]
        white = (self.noise_shape[0] - sum(sizes)) // max(len(self._layouts) - len(sizes), 1)
        first, total = 0, None
        for number, layout in enumerate(self._layouts):
            tables, own, size = (
                block.tables[f"term {number}"],
                indices[f"term {number}"],
                layout.size if layout else white,
            )
            noise, first = backend.read(backend.part(block.source, first, (size,))), first + size
            if layout is None:
                values = xp.take(tables["deviation"] * noise, own["places"], axis=-1)
            else:
                parents = [own[str(i)] for i in range(len(layout.tiers))]
                columns = drawing.drawn(backend, layout, tables, parents, backend.compact(xp.moveaxis(noise, 0, -1)))
                values = xp.moveaxis(xp.take(columns, own["places"], axis=1), -1, 0)
            total = values if total is None else total + values
        return total * block.tables["scale"]

    def noise_of(self, backend: Backend, signals: Array) -> Whitened:
        if self.neighbours != "all":
            raise self.without_inverse('it draws each point from a few neighbours; pass neighbours="all" for them')
        xp, count, tables = backend.xp, self.shape[0], self.batched_tables(backend)
        if self.noise_shape != self.shape:
            raise self.without_inverse("some of its points are repeated, so their values have no density")
        order = self._once_for(backend, "order", lambda: {"order": backend.indices(self._distinct()[1].argsort())})
        upper = {"table": tables["term 0"]["head"] * tables["scale"][..., None]}
        jitter = backend.asarray(64 * math.sqrt(count) * self.set_up_backend().eps)
        return Dense((count,)).noise_of(backend, xp.take(signals, order["order"], axis=-1), upper, jitter)


def _checked_names(names: Sequence[str], ndim: int) -> tuple[str, ...]:
    listed = (names,) if isinstance(names, str) else tuple(names)
    if not all(isinstance(name, str) and name for name in listed) or not len(listed) == len(set(listed)) == ndim:
        raise ValueError(f"names must be {ndim} different texts, one for each column of points; got {names!r:.80}")
    return tuple(map(str, listed))
