"""The support table of docs/backends.md, which the tests hold the code to."""

import re
from pathlib import Path

_PAGE = (Path(__file__).parents[1] / "docs" / "backends.md").read_text(encoding="utf-8")
_ROWS = [[cell.strip() for cell in line.strip("|").split("|")] for line in _PAGE.splitlines() if line.startswith("|")]
_HEADER = next(row for row in _ROWS if row[0] == "generator")

SUPPORT = {
    row[0].strip("`"): dict(zip(_HEADER, row, strict=True))
    for row in _ROWS
    if len(row) == len(_HEADER) and re.fullmatch(r"`[A-Z]\w+`", row[0])
}


def supports(example, feature):
    return SUPPORT[example.split()[0]][feature] != "no"
