"""Checking a generator that was fitted to an image against that image."""

import numpy as np

from anynoise.fitting import misfit
from anynoise.generator.base import Generator
from anynoise_backends import HostArray

_DIRECTIONS = {
    "along its rows": (0, 1),
    "down its columns": (1, 0),
    "along its falling diagonals": (1, 1),
    "along its rising diagonals": (1, -1),
}
_TOLERANCE = 2.5
"""In dB. Estimating each row's own parameters can by itself cost nearly so much."""
_NOT_STATIONARY = "If the image has edges, objects or regions, fit each region apart and join them with Mosaic"
_SHORTEST = 8
_LINES = 32
"""In each direction. Neighbouring lines are so alike that more would add little."""
_NEGLIGIBLE = 1e-4
"""Of the variance. An octave with less is lost in the rounding of any camera."""


def review(generator: Generator, image: HostArray, advice: str) -> None:
    """Warn of the direction whose lines differ most from those of simulated images, if any differs."""
    places = [_line_pixels(image.shape, step) for step in _DIRECTIONS.values()]
    # The diagonals, which come last, are too short in the smallest images to have a spectrum.
    places = [pixels for pixels in places if pixels.shape[1] >= _SHORTEST]
    simulated = [_lines(generator.sample(rng=0, start=number), places) for number in range(misfit.SIMULATIONS)]
    by_direction = []
    for direction, lines in enumerate(_lines(image, places)):
        like = (one[direction] for one in simulated)
        misfits = misfit.against_simulations(lines, like, tolerance=_TOLERANCE, negligible=_NEGLIGIBLE)
        by_direction.append([one._replace(fit=direction) for one in misfits])
    worst = max(by_direction, key=lambda misfits: max((abs(one.decibels) for one in misfits), default=0))
    misfit.warn(
        worst, type(generator).__name__, advice + _NOT_STATIONARY, [f"the image {name}" for name in _DIRECTIONS]
    )


def _lines(image: HostArray, places: list[HostArray]) -> list[HostArray]:
    return [np.take(image, pixels)[None] for pixels in places]


def _line_pixels(shape: tuple[int, ...], step: tuple[int, int]) -> HostArray:
    """The flat indices (lines, length) of straight lines spread over the image."""
    length = min(shape) * 2 // 3 if all(step) else shape[step.index(1)]
    rooms = [size - abs(move) * (length - 1) for size, move in zip(shape, step, strict=True)]
    # Multiples of the golden ratio spread the starts evenly over the second axis, whatever they do on the first.
    rows = ((np.arange(_LINES) + 0.5) / _LINES * rooms[0]).astype(int)
    columns = (np.arange(_LINES) * (5**0.5 - 1) / 2 % 1 * rooms[1]).astype(int)
    if step[1] < 0:
        columns += length - 1
    starts = np.unique(rows * shape[1] + columns)
    return starts[:, None] + np.arange(length) * (step[0] * shape[1] + step[1])
