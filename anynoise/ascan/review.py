"""Whether a fitted `AScan` is like the scans that it was fitted to."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from anynoise.ascan.calibration import trial_size
from anynoise.ascan.fit import live_signals
from anynoise.core import checks
from anynoise.fitting import misfit
from anynoise.numerics.scaling import magnitude
from anynoise_backends import Array

_SIMULATIONS = 16
_MOST_COMPARED, _MOST_DRAWN = 1 << 17, 1 << 24
"""Values in one comparison, and in memory at once."""
_SEED = 1
_TOLERANCE = 1.5
"""In dB. The fit matches mean magnitudes, and the power of a gate's leakage is then 0.9 dB above the fit's."""
_CLIPPED = 0.02
"""The share of signals that may reach a ceiling."""
_FIXED_SHARE, _FIXED_TOLERANCE = 0.05, 2.0
"""A part common to the signals or the scans counts beyond this share of the variance, and this many dB."""


def check_clipping(scans: list[Array]) -> None:
    """Warn if values pile up at the highest or lowest level."""
    signals = live_signals(scans)
    for side, values in ((1, signals), (-1, -signals)):
        at_top = values == values.max()
        next_level = values[~at_top].max()
        reached = at_top.any(axis=-1)
        if reached.sum() > max(_CLIPPED * len(signals), 10) and at_top.sum() > 2 * (values == next_level).sum():
            checks.warn(
                f"measured seems clipped: {reached.mean():.0%} of the signals and {at_top.mean():.2%} of the samples"
                f" reach {side * values.max():g}. The fit takes that for their true peak, and does not clip; record"
                " with less gain, or gate the strong echoes out",
                checks.DataWarning,
            )
            return


def check_fit(generator: Any, scans: list[Array], stride: int) -> None:
    """Warn where the noise of ``generator`` differs from ``scans``, from which its mean has been taken."""
    scale = magnitude(np, generator.peaks).item()
    calibration = {**generator.calibration, "gain": generator.calibration["gain"] / scale}
    length, scans = scans[0].shape[-1], [scan / scale for scan in scans]

    def simulate(grid: tuple[int, ...], count: int) -> Iterator[Array]:
        twin = generator.replace(shape=(*grid, generator.shape[-1]), calibration=calibration, mean=0.0)
        together = max(_MOST_DRAWN // (count * math.prod(twin.shape)), 1)
        for first in range(0, _SIMULATIONS, together):
            drawn = twin.sample(min(together, _SIMULATIONS - first) * count, rng=_SEED, start=first * count)
            yield from drawn.reshape(-1, count, *twin.shape)

    # The calibration holds for the grid that it was found on.
    grid = _affordable(generator.shape[:-1], generator.shape[-1])
    signals = live_signals(scans)
    wanted = min(len(signals), max(_MOST_COMPARED // max(length, generator.shape[-1]), 64))
    shared = min(length, generator.shape[-1])
    found = misfit.against_simulations(
        _compared(signals, wanted, shared),
        (_compared(drawn, wanted, shared) for drawn in simulate(grid, -(-wanted // math.prod(grid)))),
        tolerance=_TOLERANCE,
    )
    if length != generator.shape[-1]:
        # Gates of two lengths leak differently.
        found = [one for one in found if one.kind == "variance"]
        misfit.warn(found, "AScan", f"Peaks grow with the gate, so keep the measured length of {length} samples.")
        return
    advice = 'Gate out echoes and fit a uniform region; with offsets that differ, try mean="channel".'
    misfit.warn(found, "AScan", advice + (' Try peak_scaling="map".' if generator.peak_scaling == "mean" else ""))

    largest = max(scans, key=np.size).shape
    spaced = np.stack([scan[(slice(None, None, stride),) * (scan.ndim - 1)] for scan in scans if scan.shape == largest])
    grid = _affordable(spaced.shape[1:-1], length)
    alike = spaced[(slice(max(_MOST_COMPARED * 8 // (math.prod(grid) * length), 2)), *map(slice, grid))]
    _check_fixed_parts(alike, [_fixed_parts(drawn) for drawn in simulate(grid, len(alike))])


def _affordable(grid: tuple[int, ...], length: int) -> tuple[int, ...]:
    return trial_size((1, grid[0]) if len(grid) == 1 else (grid[0], grid[1]), length)[1][-len(grid) :]


def _compared(scans: Array, count: int, length: int) -> Array:
    """Signals from all over the scans, as (1, count, length).

    Each is turned round by its own amount, which keeps the spectrum of the bare gate through any taper.
    """
    signals = scans.reshape(-1, scans.shape[-1])
    signals = signals[np.arange(count) * len(signals) // count, :length]
    turns = np.random.default_rng(_SEED).integers(length, size=(count, 1))
    return np.take_along_axis(signals, (np.arange(length) + turns) % length, axis=1)[None]


def _fixed_parts(scans: Array) -> dict[str, Array]:
    """Over the deviation, for each choice of ``mean`` that would take one out. One scan shows no fixed offsets."""
    scans = scans / scans.std()
    parts = {"signal": scans.reshape(-1, scans.shape[-1]).mean(0)}
    return {**parts, "channel": scans.mean((0, -1)).ravel()} if len(scans) > 1 else parts


def _check_fixed_parts(scans: Array, simulated: list[dict[str, Array]]) -> None:
    names = {"signal": "the data's average signal", "channel": "the pattern of the channels' offsets"}
    for name, part in _fixed_parts(scans).items():
        if part.var() < _FIXED_SHARE:
            continue
        others = (parts[name][None, None] for parts in simulated)
        found = misfit.against_simulations(part[None, None], others, tolerance=_FIXED_TOLERANCE)
        excess = [one for one in found if one.kind == "variance" and one.ratio > 1]
        advice = f'It holds {part.var():.0%} of the variance; mean="{name}" keeps it apart from the noise.'
        misfit.warn(excess, "AScan", advice, [names[name]])
