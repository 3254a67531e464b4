"""Cells to numbers. A library converts the plain ones, and `cells.to_number`, which sets the rules, all others."""

import importlib.util
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from anynoise.core import checks
from anynoise.files.reading.tables import cells as rules
from anynoise.files.reading.tables.parsing.grid import LONGEST, Cells
from anynoise_backends import HostArray
from anynoise_backends.cpu.threads import thread_count

ARROW_FROM = 1 << 22
"""The size of file that repays importing pyarrow."""
_WORTH_SHARING = 1 << 14
"""Cells, between two threads."""

Converter = Callable[[Cells, HostArray], HostArray]
"""Gives the correctly rounded values of the cells that a mask picks, and anything elsewhere, or a ValueError."""


class Notation(NamedTuple):
    """How a column writes its numbers."""

    decimal: str
    """Empty if nothing has shown which mark it is. A comma is then not taken for either."""
    missing: frozenset[str] = frozenset()
    has_month_names: bool = False

    def value(self, cell: str) -> float | None:
        if cell.lower() in self.missing:
            return np.nan
        if self.has_month_names and (month := rules.month_number(cell)):
            return month
        return None if "," in cell and not self.decimal else rules.to_number(cell, self.decimal or ".")


def converter_for(size: int) -> Converter:
    return by_arrow if size >= ARROW_FROM and importlib.util.find_spec("pyarrow") else by_numpy


def to_numbers(cells: Cells, notation: Notation, convert: Converter) -> HostArray:
    """Of (rows, columns) of cells in the order of the text. What is not a number becomes infinity."""
    # Words that a library would take, such as inf, have no digit at either end.
    plain = (_is_digit(cells.first) | _is_digit(cells.last)) & (cells.first <= ord("9"))
    lengths = cells.ends - cells.starts
    is_empty = lengths == 0
    plain &= ~is_empty & (lengths < LONGEST)
    given = cells._replace(codes=_with_marks_swapped(cells.codes)) if notation.decimal == "," else cells
    if (signed := cells.first == ord("+")).any():
        given = given._replace(starts=cells.starts + (signed & _is_digit(cells.codes[1:].take(cells.starts))))
    values = _converted(given, plain, convert)
    values.put(np.flatnonzero(is_empty), np.nan)
    if len(others := np.flatnonzero(~(plain | is_empty))):
        texts, which = cells.flat().at(others).distinct()
        values.put(others, np.array([np.inf if (v := notation.value(text)) is None else v for text in texts])[which])
    return values


def _with_marks_swapped(codes: HostArray) -> HostArray:
    """A comma and a point differ in one bit. This is several times as fast as ``bytes.translate``."""
    bit = ord(",") ^ ord(".")
    flips = ((codes | bit) == ord(".")).view(np.uint8)
    flips *= bit
    return np.bitwise_xor(flips, codes, out=flips)


def _is_digit(codes: HostArray) -> HostArray:
    return codes - np.uint8(ord("0")) < 10


def _converted(cells: Cells, plain: HostArray, convert: Converter) -> HostArray:
    """A column that the library refuses stops being ``plain``, for this block alone."""
    try:
        return convert(cells.flat(), plain.ravel()).reshape(plain.shape)
    except ValueError:
        if plain.shape[1] == 1:
            plain[:] = False
            return np.empty(plain.shape)
    halves = np.s_[:, : plain.shape[1] // 2], np.s_[:, plain.shape[1] // 2 :]
    return np.hstack([_converted(cells.at(half), plain[half], convert) for half in halves])


def by_numpy(cells: Cells, plain: HostArray) -> HostArray:
    values = np.empty(len(plain))
    if plain.any():
        chosen = cells.at(plain)
        packed = chosen._replace(ends=chosen.ends + 1).packed()
        packed.put(np.arange(0, packed.size, packed.shape[1]) + (chosen.ends - chosen.starts), ord(","))
        if np.count_nonzero(packed == ord(",")) > len(packed):
            raise ValueError("a cell has a comma")
        line = packed.tobytes().translate(None, b"\0")[:-1].decode("ascii")
        values[plain] = np.loadtxt([line], delimiter=",", comments=None)
    return values


def by_arrow(cells: Cells, plain: HostArray) -> HostArray:
    """The block itself is Arrow's array of strings, in which all that lies between the cells is null."""
    arrow = checks.optional("pyarrow", "io")
    offsets = np.empty((len(plain), 2), np.int32)
    offsets[:, 0], offsets[:, 1] = cells.starts, cells.ends
    # Widening puts a zero after each.
    valid = plain.astype("<u2").view(bool)
    buffers = [arrow.py_buffer(part) for part in (np.packbits(valid, bitorder="little"), offsets, cells.codes)]
    texts, values = arrow.Array.from_buffers(arrow.string(), offsets.size - 1, buffers), np.empty(len(plain))

    def convert(first: int, end: int) -> None:
        numbers = texts.slice(2 * first, 2 * (end - first) - 1).cast(arrow.float64())
        values[first:end] = np.frombuffer(numbers.buffers()[1], np.float64, len(numbers), 8 * numbers.offset)[::2]

    if len(plain) < _WORTH_SHARING or thread_count() == 1:
        convert(0, len(plain))
        return values
    with ThreadPoolExecutor(1) as pool:
        first_half = pool.submit(convert, 0, len(plain) // 2)
        convert(len(plain) // 2, len(plain))
        first_half.result()
    return values
