"""``anynoise sample``, ``report`` and ``info``."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated, Any

import typer

import anynoise as an
from anynoise.cli import options
from anynoise.cli.options import Force, Reading, grouped, number, plain
from anynoise.cli.output import Output
from anynoise.cli.scans import Gate, Positions, cropped
from anynoise.files.record import read_record
from anynoise.files.writing.guards import refuse_existing
from anynoise.reports.report import Report
from anynoise_backends import get_backend
from anynoise_backends.cpu import threads


@grouped
def sample(
    model: Annotated[
        Path, typer.Argument(help="A saved generator, or an output whose seed and count are then the defaults.")
    ],
    out: Output,
    shape: Annotated[Any, options.shape("Of one signal; by default the saved one.")] = None,
) -> None:
    """Generate signals from a saved generator."""
    generator, sampling = read_record(model)
    if sampling is not None:
        recorded: dict[str, Any] = {"seed" if name == "rng" else name: value for name, value in sampling.items()}
        defaults = {name: value for name, value in recorded.items() if getattr(out, name) is None}
        out = dataclasses.replace(out, **defaults)
    out.write(generator.resized(shape or generator.shape))


@grouped
def report(
    file: Annotated[Path, typer.Argument(help="An output, a saved generator, or any data.")],
    reading: Reading,
    output: Annotated[Path | None, plain("Draw the picture here: .png, .pdf or .svg.", "--output", "-o")] = None,
    against: Annotated[Path | None, plain("Measured data to show beside it, and to judge it by.")] = None,
    spacing: Annotated[float | None, number("Where the file does not have its own.")] = None,
    gate: Gate = None,
    positions: Positions = None,
    as_json: Annotated[bool, plain("Print the figures as JSON.", "--json")] = False,
    force: Force = False,
) -> None:
    """Show whether the noise is what was asked for."""
    if output is not None:
        refuse_existing(output, force)
    measured = None if against is None else reading.read(against)
    if measured is not None and (gate or positions):
        measured = measured._replace(values=cropped(measured.values, gate, positions))
    result = an.report(file, measured, spacing=spacing, **vars(reading))
    if output is not None:
        result.save(output)
    print(json.dumps(_numbers_of(result), indent=2) if as_json else result)


def _numbers_of(result: Report) -> dict[str, dict[str, float]]:
    """Every value is a dict of numbers, the verdict's too."""
    if result.verdict is None:
        return result.figures
    judged = result.verdict.figures
    return result.figures | {
        "unlike": result.unlike,
        "distances": {name: figure.distance for name, figure in judged.items()},
        "limits": {name: figure.limit for name, figure in judged.items()},
    }


def info() -> None:
    """Show the backends, devices and threads that can be used here."""
    print(f"anynoise {an.__version__}")
    for name, describe in (("numpy", _numpy), ("jax", _jax), ("cupy", _cupy)):
        try:
            get_backend(name)
            print(f"{name}: {describe()}")
        except (ImportError, RuntimeError) as error:
            print(f"{name}: unavailable: {' '.join(str(error).split())}")


def _numpy() -> str:
    import llvmlite.binding
    import numba
    import numpy

    an.normal(1, rng=0)
    tuned = f"tuned path on (Numba {numba.__version__}, {llvmlite.binding.get_host_cpu_name()})"
    return f"{numpy.__version__}, {tuned}, {threads.thread_count()} thread(s)"


def _jax() -> str:
    import jax

    return f"{jax.__version__}, devices: {', '.join(map(str, jax.devices()))}"


def _cupy() -> str:
    import cupy

    runtime = cupy.cuda.runtime
    names = [runtime.getDeviceProperties(i)["name"].decode() for i in range(runtime.getDeviceCount())]
    return f"{cupy.__version__}, devices: {', '.join(names)}"
