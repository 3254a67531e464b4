"""How a table was understood."""

import dataclasses
from typing import NamedTuple


class Word(NamedTuple):
    """Text that stands in a column of numbers."""

    column: str
    text: str
    cells: int
    first_line: int


@dataclasses.dataclass
class Facts:
    """Lines count from 1."""

    header_line: int | None = None
    first_line: int = 0
    last_line: int = 0
    rows: int = 0
    """Of data in the file, before gaps are filled."""
    encoding: str | None = None
    delimiter: str | None = None
    """A space stands for any run of blanks. None for a workbook."""
    time_columns: list[str] = dataclasses.field(default_factory=list)
    step_from: str | None = None
    """What in the header gave the spacing, as ``Delta_X``, if the rows have no times."""
    left_out: list[tuple[str, str]] = dataclasses.field(default_factory=list)
    """Each column that is neither data nor time, and why. With ``column``, only the chosen ones are looked at."""
    words: list[Word] = dataclasses.field(default_factory=list)
    """Only a survey goes on past them."""
    notes: list[str] = dataclasses.field(default_factory=list)
    """Anything else, each as a phrase, such as ``newest first``."""
