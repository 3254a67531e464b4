"""Option types, and the options that several commands share."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import numpy as np
import typer

import anynoise as an
from anynoise.cli.storage import StorageOptions
from anynoise.core import checks
from anynoise.core.types import ArrayLike
from anynoise.files.reading.data import Data
from anynoise.files.reading.objects import as_data
from anynoise_backends import HostArray, get_backend

_MOST_LAYERS = 10**7

# One of a few words. Typer takes any text, and the library checks it, so that both give the same message.
if TYPE_CHECKING:
    Choice: TypeAlias = Any
else:
    Choice = str


def _number(text: str | float) -> float:
    try:
        return float(Fraction(text)) if "/" in str(text) else float(text)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise typer.BadParameter(f"{text!r} is not a number such as 0.5 or -5/3") from None


def _numbers(text: str) -> float | list[float]:
    values = [_number(part) for part in re.split(r"[,x×]", str(text))]
    return values[0] if len(values) == 1 else values


def _shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d+([xX×,]\d+)*", str(text)):
        raise typer.BadParameter(f"{text!r} is not a shape such as 1024 or 512x512")
    return tuple(map(int, re.findall(r"\d+", str(text))))


def _span(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+):(\d+)", text)):
        raise typer.BadParameter(f"{text!r} is not a range such as 200:251")
    return int(match[1]), int(match[2])


def _matrix(text: str) -> HostArray | list[HostArray]:
    if Path(text).is_file():
        return an.read(text, time_column="none").values
    return [np.ravel(_numbers(row)) for row in text.split(";")]


def _interpolated(knots: list[float], layers: int) -> HostArray:
    heights = np.linspace(0, 1, checks.whole("the layers of a profile", layers, 1, _MOST_LAYERS))
    return np.interp(heights, np.linspace(0, 1, len(knots)), knots)


def _profile(text: str) -> Callable[[int], ArrayLike]:
    """A function from the number of layers to their values."""
    if ":" in str(text) and not Path(text).is_file():
        knots = [_number(part) for part in text.split(":")]
        return functools.partial(_interpolated, knots)
    values = an.read(text).values if Path(str(text)).is_file() else _numbers(text)
    return lambda _: values


def _option(parser: Callable[[str], object], metavar: str) -> Callable[..., Any]:
    """Like `plain`, for options that ``parser`` reads. Annotate those Any, as Typer would split a tuple or list."""
    return lambda text, *names: typer.Option(*names, help=text, parser=parser, metavar=metavar)


number = _option(_number, "NUMBER")
numbers = _option(_numbers, "NUMBER[,...]")
shape = _option(_shape, "N[xM...]")
span = _option(_span, "START:STOP")
matrix = _option(_matrix, "A,B;C,D|FILE")
profile = _option(_profile, "NUMBER|BOTTOM:TOP|FILE")


def plain(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text)


Shape = Annotated[Any, shape("Of one signal, such as 1024 or 512x512.")]
Spacing = Annotated[Any, numbers("Between samples; one value, or one for each axis.")]
Force = Annotated[bool, plain("Replace an existing output.", "--force")]
Seed = Annotated[int | None, plain("By default one is picked and printed.")]
Order = Annotated[int | None, plain("By default the smallest that is accurate.")]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read measured data."""

    column: Annotated[list[str] | None, plain("A column's name or number; repeat for several.")] = None
    variable: Annotated[str | None, plain("The array, worksheet or member, in a file with several.")] = None
    select: Annotated[list[str] | None, plain("A part of an array: level=500, lat=40..50 or y=0:100.")] = None
    missing: Annotated[list[str] | None, plain("A code for missing values, such as -9999; 'auto' or 'none'.")] = None
    time_column: Annotated[str | None, plain("Its name, or 'none' to take rows as they stand.")] = None
    decimal: Annotated[Choice | None, plain("The decimal mark, . or ,")] = None
    date_order: Annotated[Choice | None, plain("dmy, mdy or ymd.")] = None
    delimiter: Annotated[str | None, plain("One character, 'tab' or 'space'.")] = None
    encoding: Annotated[str | None, plain("Such as cp1251.")] = None
    header_line: Annotated[int | None, plain("The line with the names, or 0 if there is none.")] = None
    storage_options: StorageOptions = None

    def read(self, path: str | Path) -> Data:
        return as_data(path, **vars(self))


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each parameter that is a dataclass into options of their own, and gather them again for the call."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        gathered = {}
        for name, group in groups.items():
            gathered[name] = group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
        command(**values, **gathered)

    vars(spread)["__signature__"] = inspect.Signature(parameters)
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread


def without_gpu() -> str | None:
    """For ``--backend auto``: why CuPy cannot be used, or None if it can."""
    try:
        get_backend("cupy")
    except (ImportError, RuntimeError) as error:
        return str(error)
    return None
