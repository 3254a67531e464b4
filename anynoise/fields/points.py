"""Checks of scattered points and of what was observed at them. Faults are named by index."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise_backends import HostArray, is_traced, to_host

_ROLES = {
    "lat": r"lat|latitude",
    "lon": r"lon|long|lng|longitude",
    "x": r"x|east|easting|utm ?e|utm ?x|xloc",
    "y": r"y|north|northing|utm ?n|utm ?y|yloc",
    "z": r"z|depth|zloc",
    "time": r"t|time",
}
_FILLER = r"(coords?|coordinates?|utm|point|pos|position|location|decimal|dec|deg|degrees|dd|wgs ?84|k?m|ft)"
_UNIT = r"[\[(].*[\])]\s*$"


def as_points(value: Any, ndims: Sequence[int], axes: Sequence[str] | None = None) -> HostArray:
    """``value`` as a read-only float64 array (n, ndim). Plain numbers are points on a line, if ``ndims`` has 1.

    A table's columns go to the ``axes`` that they are named for, by default z, y and x, and the rest keep their order.
    """
    if is_traced(value):
        raise TypeError("points must be static, not traced: close over them, as no gradient reaches coordinates")
    checks.refuse_gradient("points", value)
    points = np.array(to_host(checks.real("points", unmasked(value))), dtype=np.float64)
    given = points.shape
    if points.ndim == 1 and 1 in ndims:
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] not in ndims:
        turned = "; transpose them" if points.ndim == 2 and points.shape[0] in ndims else ""
        columns = " or ".join(map(str, ndims))
        raise ValueError(f"points must have a row for each point and {columns} columns; got shape {given}{turned}")
    if (titles := getattr(value, "column_names", getattr(value, "columns", None))) is not None:
        points = np.ascontiguousarray(points[:, _order_of([str(title) for title in titles], axes)])
    if not len(points):
        raise ValueError(f"points must hold at least one point; got shape {given}")
    finite: HostArray = np.asarray(np.isfinite(points).all(axis=1))
    if (index := checks.first_false(finite)) is not None:
        raise ValueError(f"points must be finite; got {shown(points[index])}{checks.at_index(index)}")
    points.flags.writeable = False
    return points


def role_of(name: str) -> str | None:
    """Of ``X``, ``Easting (m)``, ``x_coord`` and their like."""
    bare = re.sub(r"[\s_.-]+", " ", re.sub(_UNIT, "", name).casefold()).strip()
    patterns = ((role, rf"({_FILLER} ?)*({words})( ?{_FILLER})*") for role, words in _ROLES.items())
    return next((role for role, pattern in patterns if re.fullmatch(pattern, bare)), None)


def _order_of(columns: list[str], axes: Sequence[str] | None) -> list[int]:
    """The column for each axis."""

    def direction(title: str) -> str:
        role = role_of(title) or title.casefold()
        return {"lat": "y", "lon": "x"}.get(role, role)

    if axes is None or len(axes) != len(columns):
        axes = ("z", "y", "x")[-len(columns) :]
    if sorted(columns) == sorted(axes):
        return [columns.index(axis) for axis in axes]
    named = [[i for i, column in enumerate(columns) if direction(column) == direction(str(axis))] for axis in axes]
    taken = [i for found in named for i in found]
    if len(set(taken)) < len(taken) or any(len(found) > 1 for found in named):
        raise ValueError(f"points must have one column for each of {', '.join(axes)}; got {', '.join(columns)}")
    rest = (i for i in range(len(columns)) if i not in taken)
    return [found[0] if found else next(rest) for found in named]


def as_values(value: Any, count: int) -> Any:
    """``value`` as a finite parameter whose last axis runs over ``count`` points."""
    values = checks.real("values", unmasked(value))
    if (shape := checks.shape_of(values))[-1:] != (count,):
        raise ValueError(f"values must end with an axis of {count}, one for each point; got shape {shape}")
    return checks.within("values", values, checks.FINITE)


def unmasked(value: Any) -> Any:
    """With NaN for what a masked array hides, which converting it would bring back as data."""
    return np.ma.filled(value.astype(np.float64), np.nan) if isinstance(value, np.ma.MaskedArray) else value


def distinct(points: HostArray) -> tuple[HostArray, HostArray]:
    """The index of the first at each distinct place, in the order of the coordinates; and each point's place."""
    order = np.lexsort(points.T[::-1])
    ordered, which = points[order], np.empty(len(points), np.int64)
    is_new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    which[order] = is_new.cumsum() - 1
    # The sort is stable, so each run of equal points begins with its earliest.
    return order[is_new], which


def first_occurrences(points: HostArray) -> HostArray:
    """For each point, the index of the first with the same coordinates: its own, unless it repeats one."""
    first, which = distinct(points)
    return first[which]


def refuse_conflicts(points: HostArray, first: HostArray, values: HostArray, advice: str) -> None:
    """Raise if a point has another of ``values`` (..., n) than the one that ``first`` says it repeats."""
    if (index := checks.first_false(values == values[..., first])) is not None:
        *batch, later = index
        earlier = int(first[later])
        raise ValueError(
            f"the points at index {earlier} and {later} are both {shown(points[later])}, but their values differ:"
            f" {float(values[(*batch, earlier)])!r} and {float(values[index])!r}; {advice}"
        )


def shown(point: HostArray) -> str:
    return f"({', '.join(f'{coordinate:.12g}' for coordinate in point)})"
