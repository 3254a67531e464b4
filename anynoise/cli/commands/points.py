"""``anynoise fit points``: a model of observations at scattered points."""

import json
from pathlib import Path
from typing import Annotated

import typer

import anynoise as an
from anynoise.cli.options import Choice, Force, Reading, grouped, number, plain
from anynoise.cli.output import note, save
from anynoise.cli.points import Coordinates, Table, is_geographic
from anynoise.cli.rows import named_by_row
from anynoise.cli.verdict import kept_off_json
from anynoise.core import saved
from anynoise.fields.points import role_of
from anynoise.files.writing.guards import refuse_existing

_EARTH_RADIUS = 6371.0
"""In kilometres."""
_FAMILIES = "matern, exponential, gaussian, spherical, stable or rational-quadratic."


@grouped
def points(
    data: Annotated[str, typer.Argument(help="A table of coordinates and values.")],
    output: Annotated[Path, plain("The generator, as JSON.", "--output", "-o")],
    reading: Reading,
    coordinates: Coordinates = None,
    family: Annotated[Choice, plain(_FAMILIES, "--family", "--model")] = "matern",
    nugget: Annotated[float | None, number("The variance of the errors, if it is known; 0 for none.")] = None,
    mean: Annotated[float | None, number("If it is known.")] = None,
    anisotropic: Annotated[bool, plain("Also fit a stretch and its direction.", "--anisotropic")] = False,
    radius: Annotated[float | None, number("Of the sphere, for latitude and longitude; by default 6371 km.")] = None,
    force: Force = False,
    as_json: Annotated[bool, plain("Print the fit as JSON, and nothing else on standard output.", "--json")] = False,
) -> None:
    """A model, a nugget and a mean of observations at scattered points, for anynoise sample --given and --at."""
    if output.resolve() == Path(data).resolve():
        raise ValueError(f"the output {output} is the measured file")
    refuse_existing(output, force)
    table = Table(data, reading, coordinates)
    found = table.observations(table.own_coordinates())
    assert found.values is not None
    if radius is None and is_geographic(found.names):
        radius = _EARTH_RADIUS
        note(f"taking degrees on a sphere of {radius:g} km, so lengths are in km; --radius changes that")
    elif radius is None and {"lat", "lon"} <= set(map(role_of, found.names)):
        raise ValueError("latitude and longitude cannot go with a third coordinate; project them first")
    with named_by_row(found):
        fit = an.Scattered.fit(
            found.points, found.values, family, radius=radius, nugget=nugget, mean=mean, anisotropic=anisotropic
        )
    model = fit.model + an.Nugget(fit.nugget) if fit.nugget else fit.model
    generator = an.Scattered(model, found.points, radius=radius, names=found.names) + fit.mean
    summary = f"{fit.model!r}, nugget {fit.nugget:.4g}, mean {fit.mean:.6g}, log-likelihood {fit.log_likelihood:.2f}"
    with kept_off_json(as_json):
        print(summary)
        save(an.Labelled(generator, found.name, found.unit or None, notes=[summary]), output, force)
    if as_json:
        described = {"output": str(output), "coordinates": found.names, "radius": radius, **saved.encode(vars(fit))}
        print(json.dumps(described, indent=2))
