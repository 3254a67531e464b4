"""Measured data with its labels, and choosing among its columns."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from anynoise_backends import HostArray

_BRACKETED = re.compile(r"(.*?\S)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])\s*", re.DOTALL)


class _Fields(NamedTuple):
    values: HostArray
    names: list[str] | None = None
    # A float, a tuple of them or None. Which one is the user's knowledge, so a checker must let it pass as a spacing.
    spacing: float | Any = None


class Data(_Fields):
    """Measured data, as `anynoise.read` returns it. It unpacks to ``values, names, spacing``.

    Attributes
    ----------
    values : ndarray
        In float64, with NaN for what is missing. A table is (steps, columns), or (steps,) if it has one column.
    names : list of str or None
        Of a table's columns.
    spacing : float, tuple of float or None
        From the file's times or coordinates, if it has any. Dates and times of day give seconds, and calendar
        months twelfths of 365.2425 days.
    start : str, float or None
        The first time, in ISO 8601 if it is a date. For an array without dates, its first axis's with a spacing.
    units : list of str or None
        One for each column, or one for an array. Empty where one is unknown, and None if all are.
    dimensions : tuple of str or None
        An array's own names for its axes.
    name : str or None
        An array's own name, if it has several axes.

    Examples
    --------
    >>> import pathlib, tempfile, anynoise as an
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "rain.csv")
    ...     _ = path.write_text("date,rain (mm)\\n2024-05-01,0.5\\n2024-05-02,3.0\\n")
    ...     data = an.read(path)
    >>> values, names, spacing = data
    >>> values.shape, names, spacing, data.start, data.units
    ((2,), ['rain (mm)'], 86400.0, '2024-05-01', ['mm'])
    """

    start: str | float | None = None
    units: list[str] | None = None
    dimensions: tuple[str, ...] | None = None
    name: str | None = None

    def __new__(
        cls,
        values: HostArray,
        names: list[str] | None = None,
        spacing: float | tuple[float, ...] | None = None,
        *,
        start: str | float | None = None,
        units: Sequence[str] | None = None,
        dimensions: Sequence[str] | None = None,
        name: str | None = None,
    ) -> Self:
        data = tuple.__new__(cls, (values, names, spacing))
        data.start, data.name = start, name
        data.units = list(units) if units and any(units) else None
        data.dimensions = None if dimensions is None else tuple(dimensions)
        return data

    def _replace(self, /, **changes: Any) -> Self:
        kept = self._asdict() | {name: getattr(self, name) for name in ("start", "units", "dimensions", "name")}
        if unknown := changes.keys() - kept.keys():
            raise ValueError(f"Got unexpected field names: {sorted(unknown)}")
        return type(self)(**(kept | changes))

    __replace__ = _replace


def plain_name(name: str) -> str:
    """A name without its case, padding and separators."""
    return re.sub(r"[\s_-]+", " ", name.casefold()).strip()


def without_unit(name: str) -> str:
    return plain_name(re.sub(r"\s*[\[(].*[\])]\s*$", "", name))


def unit_in(name: str) -> str:
    """Of ``speed (m/s)`` or ``speed [m/s]``."""
    match = _BRACKETED.fullmatch(name) if len(name) < 500 else None
    return (match[2] or match[3] or "").strip() if match else ""


def matches(names: Sequence[str], wanted: str) -> list[int]:
    for spelling in (str.strip, plain_name, without_unit):
        if indices := [i for i, name in enumerate(names) if name and spelling(name) == spelling(wanted)]:
            return indices
    return []


def by_number(names: Sequence[str], wanted: str, source: str) -> int:
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    known = (
        f"its columns are {', '.join(filter(None, names))}"
        if any(names)
        else f"it has no header, so give a number from 1 to {len(names)}"
    )
    raise ValueError(f"{source} has no column {wanted!r}; {known}")


def select_columns(data: Data, wanted: Sequence[str], source: str) -> Data:
    """By name or by number from 1. A bare name takes that column of every label, as in ``Seattle.wind``."""
    values = data.values[:, None] if data.values.ndim == 1 else data.values
    if values.ndim != 2:
        raise ValueError(f"{source} has shape {values.shape}, which has no columns to choose from")
    names = data.names or [""] * values.shape[1]
    unlabelled = [name.partition(".")[2] for name in names]
    chosen = []
    for name in wanted:
        indices = matches(names, name) or [i for i, bare in enumerate(unlabelled) if matches([bare], name)]
        chosen += indices or [by_number(names, name, source)]
    return keep_columns(data._replace(values=values), chosen)


def keep_columns(data: Data, chosen: Sequence[int]) -> Data:
    units = data.units
    if units and len(units) == data.values.shape[1]:
        units = [units[i] for i in chosen]
    names = data.names and [data.names[i] for i in chosen]
    return data._replace(values=data.values[:, chosen], names=names, units=units)


def squeezed(data: Data) -> Data:
    """One column as a series."""
    if data.values.shape[1:] != (1,):
        return data
    return data._replace(values=data.values[:, 0], dimensions=data.dimensions and data.dimensions[:1])
