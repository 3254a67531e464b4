"""The check as a whole, and the lines of Markdown that it prints."""

import functools
import importlib
import math
import platform
import warnings
from collections.abc import Callable, Sequence

from anynoise._version import __version__
from anynoise.checking.cases import CASES
from anynoise.checking.libraries import Library
from anynoise.checking.trial import TOLERANCE, Outcome, best_time, trial, trial_of
from anynoise.generator.white import normal

_WHITE = "normal"
_WHITE_SHAPE = (1024,)
_VALUES = {False: 1 << 22, True: 1 << 25}
"""In a job, on a CPU and on an accelerator, which needs more to be kept busy."""
_HEADER = ("generator", "signals × shape", "error", "first call, s", "later, ms", "÷ own normals", "result")
_WIDTHS = (24, 20, 7, 13, 9, 13, 6)


def chosen(words: Sequence[str]) -> list[str]:
    """The names of the cases that hold one of these words, or all of them."""
    names = [_WHITE, *CASES]
    for word in words:
        if not any(word.lower() in name.lower() for name in names):
            raise ValueError(f"no generator is called {word!r}; there are {'; '.join(names)}")
    return [name for name in names if not words or any(word.lower() in name.lower() for word in words)]


def check(library: Library, names: Sequence[str], say: Callable[[str], None]) -> list[str]:
    """Run these cases, with a line for each as it ends. Returns the names of those that failed."""
    values = _VALUES[library.is_accelerated]
    say(_versions(library))
    say(f"{library.name} in {library.dtype} on {library.hardware()}")
    own = _seconds_a_normal(library, values, say)
    say(f"Errors are from the portable forms on NumPy, in deviations, and may reach {TOLERANCE[library.dtype]:g}.\n")
    say(_row(_HEADER))
    say(_row(["-" * width for width in _WIDTHS]))
    failed, notes = [], []
    for name in names:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                outcome = _run(name, library, values)
                cells, fault = _figures(outcome, own), outcome.fault
            except Exception as error:  # Whatever a broken installation raises belongs in the table.
                cells, fault = [""] * 5, f"{type(error).__name__}: {error}"
        say(_row([name, *cells, "FAILED" if fault else "ok"]))
        notes += [f"{name} warned: {text}" for text in dict.fromkeys(str(warning.message) for warning in caught)]
        if fault:
            failed.append(name)
            notes.append(f"{name}: {fault}")
    say("")
    for note in notes:
        say(f"- {' '.join(note.split())}")
    return failed


def _run(name: str, library: Library, values: int) -> Outcome:
    if name == _WHITE:
        return trial(functools.partial(normal, _WHITE_SHAPE), _WHITE_SHAPE, library, values)
    return trial_of(CASES[name](), library, values)


def _seconds_a_normal(library: Library, values: int, say: Callable[[str], None]) -> float:
    try:
        task = library.normals((values,))
        task()
        seconds, _ = best_time(task)
    except Exception as error:  # They may need a library that ours do not.
        say(f"Its own normals failed: {type(error).__name__}: {' '.join(str(error).split())}")
        return math.nan
    say(f"Its own normals: {values:,} in {1000 * seconds:.3g} ms.")
    return seconds / values


def _versions(library: Library) -> str:
    packages = ("numpy", "scipy", *library.packages)
    versions = ", ".join(f"{name} {importlib.import_module(name).__version__}" for name in packages)
    return f"anynoise {__version__}, Python {platform.python_version()}, {versions}; {platform.platform()}"


def _figures(outcome: Outcome, seconds_a_normal: float) -> list[str]:
    count, *shape = outcome.shape
    return [
        f"{count} × {'×'.join(map(str, shape))}",
        f"{outcome.error:.1e}",
        f"{outcome.first_seconds:.2f}",
        f"{1000 * outcome.seconds:.2f}",
        f"{outcome.seconds / (seconds_a_normal * math.prod(outcome.shape)):.2f}",
    ]


def _row(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cell.ljust(width) for cell, width in zip(cells, _WIDTHS, strict=True))} |"
