"""``anynoise generate cross`` and ``anynoise fit cross``: channels from a matrix of cross-spectra."""

import re
import zipfile
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import anynoise as an
from anynoise.cli.axes import with_time_at
from anynoise.cli.commands.fit import NO_TIMES, SPACING_HELP, Fitting
from anynoise.cli.options import Choice, Reading, Shape, grouped, number, numbers, plain
from anynoise.cli.output import Output, note
from anynoise_backends import HostArray

_FORMS = (
    "A .npz with the arrays frequency and csd. Or a table with the frequency and then each entry on and above the"
    " diagonal, row by row, those above it as a real and an imaginary column: f, S00, re S01, im S01, S11."
)


@grouped
def generate_cross(
    csd: Annotated[Path, typer.Argument(help=_FORMS)],
    shape: Shape,
    out: Output,
    spacing: Annotated[float, number("Between samples.")] = 1.0,
    one_sided: Annotated[bool, plain("The matrices hold the whole power at f >= 0.", "--one-sided")] = False,
    interpolation: Annotated[Choice, plain("Of the densities between rows: linear or log.")] = "linear",
    delays: Annotated[Any, numbers("A further delay of each channel.")] = None,
    mean: Annotated[Any, numbers("One, or one for each channel.")] = "0",
    names: Annotated[str | None, plain("Of the channels, with commas between.")] = None,
    periodic: Annotated[bool, plain("Whether signals, and delays, wrap round.", "--periodic/--no-periodic")] = True,
    taps: Annotated[int | None, plain("Of the filter, with --no-periodic; by default as many as it needs.")] = None,
) -> None:
    """Channels with given spectra, coherences and phases, shaped STEPS or STEPSxCHANNELS."""
    generator = an.CrossSpectral(
        _from_archive(csd) if csd.suffix.lower() == ".npz" else _from_columns(csd),
        shape[0],
        spacing,
        one_sided=one_sided,
        interpolation=interpolation,
        delays=delays,
        mean=mean,
        names=None if names is None else re.split(r"\s*,\s*", names),
        periodic=periodic,
        taps=taps,
    )
    out.write(generator.resized(shape))


def _from_archive(path: Path) -> tuple[HostArray, HostArray]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            if not {"frequency", "csd"} <= set(archive.files):
                raise ValueError(f"{path} must hold the arrays frequency and csd; it has {', '.join(archive.files)}")
            return archive["frequency"], archive["csd"]
    except (zipfile.BadZipFile, EOFError) as error:
        raise ValueError(f"{path} is damaged or is not a .npz: {error}") from None


def _from_columns(path: Path) -> tuple[HostArray, HostArray]:
    table = an.read(path, time_column="none").values
    entries = table.shape[1] - 1 if table.ndim == 2 else 0
    if not entries or (p := round(entries**0.5)) ** 2 != entries:
        raise ValueError(f"{path} must have 1 + p² columns for p channels; it has {entries + 1}. {_FORMS}")
    matrices, columns = np.zeros((len(table), p, p), complex), iter(table.T[1:])
    for i, j in zip(*np.triu_indices(p), strict=True):
        matrices[:, i, j] = next(columns) + (1j * next(columns) if j > i else 0)
        matrices[:, j, i] = matrices[:, i, j].conj()
    return table[:, 0], matrices


@grouped
def fit_cross(
    fitting: Fitting,
    reading: Reading,
    spacing: Annotated[float | None, number(SPACING_HELP)] = None,
    periodic: Annotated[bool, plain("Make signals that wrap round.", "--periodic")] = False,
) -> None:
    """The means and cross-spectra of a table's columns, with their delays and lines."""
    data = with_time_at(fitting.read(reading), -2)
    if spacing is None and data.spacing is None:
        note(NO_TIMES)
    generator = an.CrossSpectral.fit(data, fitting.shape and fitting.shape[0], spacing, periodic=periodic)
    options = [] if spacing is None else ["--spacing", f"{spacing:.12g}"]
    fitting.finish(generator.resized(fitting.shape or generator.shape), data, reading, *options)
