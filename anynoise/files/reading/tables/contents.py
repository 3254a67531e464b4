"""One pass over a table: the values of some columns, and what its clock says."""

import collections
import dataclasses
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from anynoise.files.reading.tables import cells
from anynoise.files.reading.tables.facts import Word
from anynoise.files.reading.tables.layout.find import Layout
from anynoise.files.reading.tables.options import Options, spelt
from anynoise.files.reading.tables.parsing import columns, numbers
from anynoise.files.reading.tables.parsing.body import Batch, Body
from anynoise.files.reading.tables.parsing.stamps import Stamps
from anynoise.files.reading.tables.text import BLOCK, Text
from anynoise.files.reading.tables.times.clock import Clock
from anynoise_backends import HostArray
from anynoise_backends.cpu.threads import thread_count

_WHICH_MARK = f"say which is the decimal mark, with {spelt('decimal', '.')} or {spelt('decimal', ',')}"
_Places = dict[tuple[int, str], list[HostArray]]
"""The lines on which a column has a text."""


class Contents(NamedTuple):
    columns: list[int]
    values: HostArray
    has_values: HostArray
    """For each column, whether any is not missing."""
    stamps: Stamps | None
    body: Body

    def before(self, line: int) -> "Contents":
        """The rows above a repeated header."""
        self.body.end_before(line)
        rows = self.body.lines.up_to(line)
        assert self.stamps is not None
        dates, seconds, zones = self.stamps
        stamps = Stamps(dates[:rows], seconds[:rows], None if zones is None else zones[:rows])
        return self._replace(values=self.values[:rows], stamps=stamps)


@dataclasses.dataclass(frozen=True)
class Reader:
    text: Text
    layout: Layout
    options: Options
    words: list[Word] = dataclasses.field(default_factory=list)
    """Those that the last pass of a survey met."""

    def read(self, chosen: Sequence[int], watched: Sequence[int], clock: Clock | None, by_month: bool) -> Contents:
        """``watched`` columns looked empty in the sample. They are kept only if they prove to have numbers."""
        body = self._body(clock is not None, by_month)
        wanted, sparse = self._numbers(chosen, self._codes), self._numbers(watched, self._codes)
        moments = clock and columns.Moments(clock, self._numbers(clock.numeric_columns, month=clock.parts.get("month")))
        values = columns.Growing((len(chosen),))
        places: _Places = collections.defaultdict(list)

        def convert(batch: Batch) -> None:
            found = wanted.of(batch)
            if self.options.is_survey and wanted.faults:
                _take_out_words(found, batch, chosen, places)
            values.extend(found, batch.expected)
            sparse.of(batch)

        def tell_times(batch: Batch) -> None:
            if moments:
                moments.extend(batch, batch.expected)

        _for_each(body.batches(), [convert, tell_times], self.text.size > BLOCK and thread_count() > 1)
        if found := [column for column, has in zip(watched, sparse.has_values, strict=True) if has]:
            return self.read(sorted([*chosen, *found]), (), clock, by_month)
        rows = body.lines.up_to(body.last_line)
        if self.options.is_survey:
            self._note_words(places, body)
        elif faults := [(fault, column) for column, fault in wanted.faults.items() if fault.row < rows]:
            raise ValueError(self._refusal(*min(faults), body))
        return Contents(
            list(chosen), values.first(rows), wanted.has_values, moments.first(rows) if moments else None, body
        )

    def _note_words(self, places: _Places, body: Body) -> None:
        """A number that cannot be read casts doubt on the decimal mark, and so on all the others."""
        self.words.clear()
        for (column, text), parts in places.items():
            lines = np.concatenate(parts)
            if not len(lines := lines[lines <= body.last_line]):
                continue
            if cells.is_number(text):
                raise ValueError(self._refusal(columns.Fault(body.lines.up_to(lines[0]) - 1, text), column, body))
            self.words.append(Word(self.layout.sheet.title(column), text, len(lines), int(lines[0])))

    def labels(
        self, chosen: Sequence[int], rows: int, most: int, by_month: bool
    ) -> dict[int, tuple[list[str], HostArray]]:
        found = columns.labels(self._body(True, by_month).batches(), chosen, most)
        return {column: (texts, which[:rows]) for column, (texts, which) in found.items()}

    def cells_on(self, line: int, chosen: Sequence[int]) -> str:
        """For a message."""
        batches = self._body(True, True).batches()
        batch = next(batch for batch in batches if batch.grid.lines[batch.rows[-1]] >= line)
        row = self.layout.shape.columns(batch.grid.row(int(batch.grid.lines.searchsorted(line))).cells)
        return " ".join(row[i] for i in chosen).strip()

    def _body(self, has_times: bool, by_month: bool) -> Body:
        return Body(
            self.text, self.layout, has_times, bool(self.options.header_line) and not self.options.is_output, by_month
        )

    @functools.cached_property
    def _codes(self) -> list[float]:
        """Nines may be real in some columns, so they are judged later."""
        texts = [cells.clean(code).replace(",", ".") for code in self.options.missing]
        found = [cells.to_number(text, ".") for text in texts if not re.fullmatch(r"9+(\.0)?", text)]
        return [code for code in found if code is not None]

    def _numbers(self, chosen: Sequence[int], codes: Sequence[float] = (), month: int | None = None) -> columns.Numbers:
        words = self.options.missing_words
        notations = {i: numbers.Notation(self.decimal(i), words, i == month) for i in chosen}
        return columns.Numbers(notations, numbers.converter_for(self.text.size), codes)

    def decimal(self, index: int) -> str:
        """``1,234`` with nothing else to go by is refused."""
        sheet = self.layout.sheet
        if decimal := self.options.decimal or sheet.decimal(index):
            return decimal
        marks = ",." if self.layout.delimiter == ";" else ","
        doubtful = (
            cell for cell in sheet.columns[index] if any(mark in cell for mark in marks) and cells.is_number(cell)
        )
        if len(sheet.marks[index]) < 2 and (cell := next(doubtful, None)):
            raise ValueError(
                f"{self.text.source} has {cell!r} under {sheet.title(index)}, where the mark may be a decimal or a"
                f" thousands separator; {_WHICH_MARK}"
            )
        return ""

    def _refusal(self, fault: columns.Fault, column: int, body: Body) -> str:
        title, source, text = self.layout.sheet.title(column), self.text.source, fault.text
        place = f"line {body.lines[fault.row]} of {source} has {text[:80]!r} under {title}"
        if cells.is_number(text) and cells.to_number(text, self.decimal(column) or ".") in (
            float("inf"),
            -float("inf"),
        ):
            return f"{place}, which is too large; mend it"
        if cells.is_number(text) and not self.decimal(column) and not self.layout.sheet.marks[column]:
            return f"{place}; {_WHICH_MARK}"
        if cells.is_number(text):
            return f"{place}, so the column mixes decimal points and commas; mend it"
        if re.search(r"\d", text) and not cells.is_fault(text):
            return f"{place}, which is not a number; mend it"
        return f"{place}, which is not a number; if it marks a missing value, give {spelt('missing', text[:80])}"


def _take_out_words(values: HostArray, batch: Batch, chosen: Sequence[int], places: _Places) -> None:
    """They have become infinities."""
    is_word = np.isinf(values)
    for at in np.flatnonzero(is_word.any(axis=0)).tolist():
        rows = np.flatnonzero(is_word[:, at])
        texts, which = batch.column(chosen[at]).at(rows).distinct()
        lines = batch.grid.lines[batch.rows[rows]][np.argsort(which, kind="stable")]
        for text, own in zip(texts, np.split(lines, np.bincount(which).cumsum()[:-1]), strict=True):
            places[chosen[at], text].append(own)
    values[is_word] = np.nan


def _for_each(batches: Iterator[Batch], works: Sequence[Callable[[Batch], object]], has_threads: bool) -> None:
    """Each of the ``works`` takes the batches in turn, on a thread of its own while the next is split."""
    with ThreadPoolExecutor(len(works)) as pool:
        running: list[Future[object]] = []
        for batch in batches:
            for task in running:
                task.result()
            if has_threads:
                running = [pool.submit(work, batch) for work in works]
            else:
                for work in works:
                    work(batch)
        for task in running:
            task.result()
