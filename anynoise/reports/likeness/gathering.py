"""The measured record and simulated ones, side by side at one size and with the same gaps."""

import math
from typing import NamedTuple

import numpy as np

from anynoise.files.reading.data import Data
from anynoise.generator.base import Generator
from anynoise.generator.plan import Axis
from anynoise.numerics.scaling import power_of_two
from anynoise.reports.likeness import calendar, simulation
from anynoise.reports.likeness.matching import Match, kind_of, match
from anynoise.reports.likeness.records import Kind, Records, flat
from anynoise.reports.likeness.simulation import FEWEST, MOST, Simulated
from anynoise_backends import HostArray

_PIECES, _SHORTEST_PIECE = 24, 6


class Dates(NamedTuple):
    start: str
    spacing: float
    skipped: int
    """Simulated steps before the season in which the record starts."""


class Stack(NamedTuple):
    values: HostArray
    """(records, signals, *shape), the measured one first."""
    judged: slice
    by_chance: slice
    resampled: bool = False


def gather(source: Generator | Simulated, data: Data) -> tuple[Records | None, list[str]]:
    """With remarks on what was left out. None if that is everything."""
    generator = source if isinstance(source, Generator) else source.generator
    shape = source.shape if isinstance(source, Generator) else source.signals.shape[1:]
    matched = match(data, source.axes, shape, generator.describe().name if generator else None)
    if not matched.measured.size:
        return None, ["the record has no values"]
    dates = dates_of(data, source.axes)
    if isinstance(source, Generator):
        stack = _from_generator(source, matched, dates.skipped if dates else 0)
    else:
        stack = _from_signals(source, matched, dates)
    if not np.isfinite(stack.values[0]).any():
        return None, ["the part of the record that would be compared has no values"]
    remarks = [*matched.remarks, *_remarks(stack, matched, source.axes, data, dates)]
    return _as_records(stack, source.axes, matched.names, None if stack.resampled else dates), remarks


def dates_of(data: Data, axes: tuple[Axis, ...]) -> Dates | None:
    """The record's own, else those of the simulations."""
    if kind_of(axes) not in ("series", "table"):
        return None
    start, time = data.start, axes[0]
    simulated = Dates(time.start, time.spacing, 0) if isinstance(time.start, str) and time.spacing else None
    if not isinstance(start, str) or not isinstance(data.spacing, int | float):
        return simulated
    if simulated is None or not math.isclose(simulated.spacing, data.spacing, rel_tol=0.01):
        return Dates(start, data.spacing, 0)
    skipped = calendar.steps_to_same_season(simulated.start, start, data.spacing, simulation.LARGEST_RECORD)
    return Dates(start, data.spacing, skipped)


def _part_to_judge(measured: HostArray, axes: tuple[Axis, ...], shape: tuple[int, ...]) -> HostArray:
    """As much of the record as signals of this shape cover, and as can be afforded."""
    kind, names = kind_of(axes), [axis.name for axis in axes]
    whole_axis = {"table": 2, "scan": 1 + names.index("time") if "time" in names else None}.get(kind)
    common = (len(measured), *map(min, measured.shape[1:], shape))
    return measured[tuple(map(slice, simulation.affordable(common, whole_axis)))]


def _box(part: HostArray, shape: tuple[int, ...], matched: Match, skipped: int) -> tuple[slice, ...]:
    """Of a simulated signal. A table's variables are picked afterwards."""
    rest = shape[1:] if matched.columns else part.shape[2:]
    return (slice(skipped, skipped + part.shape[1]), *(slice(0, side) for side in rest))


def _from_generator(generator: Generator, matched: Match, skipped: int) -> Stack:
    def needed(signals: HostArray) -> tuple[int, ...]:
        return tuple(side.stop for side in _box(signals, generator.shape, matched, skipped))

    measured = matched.measured
    part = _part_to_judge(measured, generator.axes, measured.shape[1:])
    if not (skipped and generator.shape[0] >= needed(measured)[0]):
        generator = simulation.sized_for(generator, needed(measured), needed(part))
    skipped = skipped if skipped < generator.shape[0] else 0
    part = _part_to_judge(part, generator.axes, (generator.shape[0] - skipped, *generator.shape[1:]))
    cost = simulation.cost_of(generator, _box(part, generator.shape, matched, skipped))
    part = part[: max(simulation.LARGEST_RECORD // cost, 1)]
    values = _with_simulations(part[None], generator, matched, skipped)
    return Stack(values, slice(1, None), slice(1, None))


def _with_simulations(known: HostArray, generator: Generator, matched: Match, skipped: int) -> HostArray:
    box = _box(known[0], generator.shape, matched, skipped)
    count = simulation.record_count(known.shape[1] * simulation.cost_of(generator, box), len(matched.names))
    values = np.empty((len(known) + count, *known.shape[1:]))
    values[: len(known)] = known
    simulation.simulate(generator, box, values[len(known) :], matched.columns)
    return values


def _from_signals(source: Simulated, matched: Match, dates: Dates | None) -> Stack:
    signals, measured = np.asarray(source.signals, np.float64), matched.measured
    shape, skipped = signals.shape[1:], dates.skipped if dates and dates.skipped < signals.shape[1] else 0
    if dates is None and kind_of(source.axes) in ("series", "table"):
        measured = _cut(measured, 1, min(shape[0], measured.shape[1]))
    part = _part_to_judge(measured[: len(signals)], source.axes, (shape[0] - skipped, *shape[1:]))
    signals = signals[(slice(None), *_box(part, shape, matched, skipped))]
    signals = signals[..., matched.columns] if matched.columns else signals
    count = min(len(signals) // len(part), MOST, simulation.BUDGET // part.size + FEWEST)
    known = np.concatenate([part, signals[: count * len(part)]]).reshape(-1, *part.shape)
    if count >= FEWEST:
        return Stack(known, slice(1, None), slice(1, None))
    if source.generator is None:
        return _resampled(known, source.axes)
    values = _with_simulations(known, source.generator, matched, skipped)
    return Stack(values, slice(1, len(known)), slice(len(known), None))


def _cut(signals: HostArray, axis: int, length: int) -> HostArray:
    """Into more and shorter signals."""
    count = signals.shape[axis] // length
    kept = signals[(*[slice(None)] * axis, slice(count * length))]
    pieces = np.moveaxis(kept.reshape(*kept.shape[:axis], count, length, *kept.shape[axis + 1 :]), axis, 1)
    return pieces.reshape(-1, *pieces.shape[2:])


def _resampled(known: HostArray, axes: tuple[Axis, ...]) -> Stack:
    """With few signals and no generator, chance is what comes of drawing each side's pieces at random."""
    stays_whole = {"scan": "time", "table": "variable"}.get(kind_of(axes))
    for number, axis in enumerate(axes, 1):
        whole, wanted = known.shape[1 + number], -(-_PIECES // known.shape[1])
        if axis.name != stays_whole:
            length = min(max(whole // wanted, _SHORTEST_PIECE), whole)
            known = np.stack([_cut(record, number, length) for record in known])
    count = simulation.record_count(known[0].size, known.shape[-1] if kind_of(axes) == "table" else 1)
    dealt = simulation.shuffled(known[:2], count)
    return Stack(np.concatenate([known, dealt]), slice(1, len(known)), slice(len(known), None), resampled=True)


def _remarks(stack: Stack, matched: Match, axes: tuple[Axis, ...], data: Data, dates: Dates | None) -> list[str]:
    remarks = []
    if (share := stack.values[0].size / matched.measured.size) < 0.9:
        remarks.append(f"only the first {100 * share:.2g}% of the record was compared")
    if stack.resampled:
        left_out = ", and seasons were not judged" if dates else ""
        remarks.append(f"with so few signals and no generator, chance is only roughly allowed for{left_out}")
    spacing, its_spacing = data.spacing, axes[0].spacing
    if isinstance(spacing, float) and its_spacing and not math.isclose(spacing, its_spacing, rel_tol=0.01):
        remarks.append(f"samples were compared one for one, though their spacings are {spacing:g} and {its_spacing:g}")
    return remarks


def _as_records(stack: Stack, axes: tuple[Axis, ...], names: list[str], dates: Dates | None) -> Records:
    kind, axis_names = kind_of(axes), [axis.name for axis in axes]
    if kind == "table":
        values, axis_names = np.moveaxis(stack.values, -1, 1), axis_names[:1]
    elif kind == "scan":
        values = np.moveaxis(stack.values, 2 + axis_names.index("time"), -1)[:, None]
        axis_names = [*(name for name in axis_names if name != "time"), "time"]
    else:
        values = stack.values[:, None]
    values = np.ascontiguousarray(values)
    _share_gaps(values[: stack.judged.stop] if stack.resampled else values, kind)
    scales = np.asarray(power_of_two(np, np.fmax.reduce(abs(flat(values[:2])), (0, 2))))
    values /= scales.reshape(-1, *[1] * (values.ndim - 2))
    calendars = calendar.calendars(dates.start, dates.spacing, values.shape[-1]) if dates else []
    return Records(values, scales, stack.judged, stack.by_chance, kind, axis_names, names, calendars, stack.resampled)


def _share_gaps(values: HostArray, kind: Kind) -> None:
    """In place. A scan's dead channels are gaps too, unless it has no others."""
    gaps = ~np.isfinite(values[0])
    if kind == "scan":
        dead = ~(np.fmax.reduce(values[0], -1, keepdims=True) > np.fmin.reduce(values[0], -1, keepdims=True))
        gaps |= dead & ~dead.all()
    if gaps.any() or not np.isfinite(values.sum()):
        np.copyto(values, np.nan, where=np.isinf(values) | gaps)
