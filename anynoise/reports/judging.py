"""The verdict on what a report is about."""

from anynoise.files.reading.data import Data
from anynoise.generator.plan import Axis
from anynoise.reports.likeness.simulation import Simulated
from anynoise.reports.likeness.verdict import Verdict, judge
from anynoise.reports.sources import Subject, is_table


def verdict_on(subject: Subject, data: Data) -> Verdict:
    """A file is judged by the values that it holds, and not by the generator that it names."""
    if subject.plain is not None:
        return judge(_with_axes(subject.plain, data), data)
    assert subject.generator is not None
    if subject.is_written:
        return judge(Simulated(subject.signals, subject.generator.axes, subject.generator), data)
    return judge(subject.generator, data)


def _with_axes(source: Data, measured: Data) -> Simulated:
    """Plain data is taken for one or more signals of the measured data's kind."""
    values = source.values
    time = Axis("time", source.spacing if isinstance(source.spacing, float) else None, None, source.start)
    if is_table(source) and (is_table(measured) or set(measured.names or ()) & set(source.names or ())):
        return Simulated(values[None], (time, Axis("variable", labels=tuple(source.names) if source.names else None)))
    if is_table(source) and source.names:
        return Simulated(values.T, (time,))
    ndim = max(min(values.ndim, measured.values.ndim, 3), 1)
    names = source.dimensions if len(source.dimensions or ()) == values.ndim else None
    axes = (time,) if ndim == 1 else tuple(map(Axis, (names or "zyx")[-ndim:]))
    return Simulated(values.reshape(-1, *values.shape[-ndim:]), axes)
