"""Whether a fitted `AScan` is like the scans that it was fitted to."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from anynoise.ascan.calibration import trial_size
from anynoise.ascan.fit import live_signals
from anynoise.core import checks
from anynoise.fitting import misfit
from anynoise.generator.base import Generator
from anynoise.numerics.scaling import magnitude
from anynoise_backends import HostArray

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


def check_clipping(scans: list[HostArray]) -> None:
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


def check_fit(generator: Generator, scans: list[HostArray], stride: int) -> None:
    """Warn where the noise of an `AScan` differs from ``scans``, from which its mean has been taken."""
    arguments = generator.arguments
    # Both sides are brought to a size near 1, so that they can be squared.
    scale = magnitude(np, arguments["peaks"]).item()
    calibration = {**arguments["calibration"], "gain": arguments["calibration"]["gain"] / scale}
    scans = [scan / scale for scan in scans]

    def simulate(grid: tuple[int, ...], count: int) -> Iterator[HostArray]:
        twin = generator.replace(shape=(*grid, generator.shape[-1]), calibration=calibration, mean=0.0)
        at_once = max(_MOST_DRAWN // (count * math.prod(twin.shape)), 1)
        for first in range(0, _SIMULATIONS, at_once):
            drawn = twin.sample(min(at_once, _SIMULATIONS - first) * count, rng=_SEED, start=first * count)
            yield from drawn.reshape(-1, count, *twin.shape)

    misfits = _signal_misfits(live_signals(scans), generator.shape, simulate)
    length = scans[0].shape[-1]
    if length != generator.shape[-1]:
        # Gates of two lengths leak differently.
        misfits = [one for one in misfits if one.kind == "variance"]
        misfit.warn(misfits, "AScan", f"Peaks grow with the gate, so keep the measured length of {length} samples.")
        return
    advice = 'Gate out echoes and fit a uniform region; with offsets that differ, try mean="channel".'
    if arguments["peak_scaling"] == "mean":
        advice += ' Try peak_scaling="map".'
    misfit.warn(misfits, "AScan", advice)
    alike = _alike_scans(scans, stride)
    _check_fixed_parts(alike, [_fixed_parts(drawn) for drawn in simulate(alike.shape[1:-1], len(alike))])


def _signal_misfits(
    signals: HostArray, shape: tuple[int, ...], simulate: Callable[[tuple[int, ...], int], Iterator[HostArray]]
) -> list[misfit.Misfit]:
    """Between the measured signals (count, length) and those of simulated scans of ``shape``."""
    shorter, longer = sorted((signals.shape[-1], shape[-1]))
    count = min(len(signals), max(_MOST_COMPARED // longer, 64))
    # The calibration holds for the grid that it was found on.
    grid = _affordable(shape[:-1], shape[-1])
    simulated = (_compared(drawn, count, shorter) for drawn in simulate(grid, -(-count // math.prod(grid))))
    return misfit.against_simulations(_compared(signals, count, shorter), simulated, tolerance=_TOLERANCE)


def _alike_scans(scans: list[HostArray], stride: int) -> HostArray:
    """The scans of the largest shape at every ``stride`` positions, stacked, and cut to what can be simulated."""
    shape = max(scans, key=np.size).shape
    positions = (slice(None, None, stride),) * (len(shape) - 1)
    spaced = np.stack([scan[positions] for scan in scans if scan.shape == shape])
    grid = _affordable(spaced.shape[1:-1], shape[-1])
    count = max(_MOST_COMPARED * 8 // (math.prod(grid) * shape[-1]), 2)
    return spaced[(slice(count), *map(slice, grid))]


def _affordable(grid: tuple[int, ...], length: int) -> tuple[int, ...]:
    _, trial_grid = trial_size((1, grid[0]) if len(grid) == 1 else (grid[0], grid[1]), length)
    return trial_grid[-len(grid) :]


def _compared(scans: HostArray, count: int, length: int) -> HostArray:
    """Signals from all over the scans, as (1, count, length).

    Each is turned round by its own amount, which keeps the spectrum of the bare gate through any taper.
    """
    signals = scans.reshape(-1, scans.shape[-1])
    signals = signals[np.arange(count) * len(signals) // count, :length]
    turns = np.random.default_rng(_SEED).integers(length, size=(count, 1))
    return np.take_along_axis(signals, (np.arange(length) + turns) % length, axis=1)[None]


def _fixed_parts(scans: HostArray) -> dict[str, HostArray]:
    """Over the deviation, for each choice of ``mean`` that would take one out. One scan shows no fixed offsets."""
    scans = scans / scans.std()
    parts = {"signal": scans.reshape(-1, scans.shape[-1]).mean(0)}
    return {**parts, "channel": scans.mean((0, -1)).ravel()} if len(scans) > 1 else parts


def _check_fixed_parts(scans: HostArray, simulated: list[dict[str, HostArray]]) -> None:
    names = {"signal": "the data's average signal", "channel": "the pattern of the channels' offsets"}
    for name, part in _fixed_parts(scans).items():
        if part.var() < _FIXED_SHARE:
            continue
        others = (parts[name][None, None] for parts in simulated)
        misfits = misfit.against_simulations(part[None, None], others, tolerance=_FIXED_TOLERANCE)
        excess = [one for one in misfits if one.kind == "variance" and one.ratio > 1]
        advice = f'It holds {part.var():.0%} of the variance; mean="{name}" keeps it apart from the noise.'
        misfit.warn(excess, "AScan", advice, [names[name]])
