"""Whether a simulation is a copy of the record."""

from collections.abc import Iterator

import numpy as np

from anynoise.reports.likeness.records import Comparison, Records, centred, flat, mean_of, without_gaps
from anynoise.reports.likeness.seasons import climate_of
from anynoise_backends import HostArray

_IDENTICAL = 1 - 1e-5
"""As near to 1 as single precision tells a correlation."""
_FEWEST_STEPS = 16


def replay(records: Records) -> Iterator[Comparison]:
    """A cycle, trend or tone makes simulations as like each other as the record. A copy is more like the record."""
    if records.values.shape[-1] < 2 or records.values[0].size <= _FEWEST_STEPS:
        return
    steps = records.each(lambda some: _unit_steps(some, records))
    if not steps[0].any():
        return
    with_record = abs(steps[records.judged] @ steps[0])
    among = abs(steps[records.by_chance] @ steps[records.by_chance].T)
    np.fill_diagonal(among, 0)
    nearest = np.zeros(len(steps))
    nearest[0], nearest[records.by_chance] = with_record.max(), among.max(1)
    if records.resampled or np.median(nearest[records.by_chance]) > _IDENTICAL:
        # Nothing shows what independent simulations would share, but only a copy agrees at most frequencies.
        is_copy = _agree_throughout(steps[0], steps[records.judged][with_record.argmax()])
        nearest[records.by_chance] = 0 if is_copy else nearest[0]
    nearest = np.minimum(nearest, _IDENTICAL)[:, None, None]

    def words(*_: int) -> str:
        return f"a simulation repeats the record: their steps correlate by {nearest[0, 0, 0]:.2f}"

    yield Comparison("replay", nearest[0], np.arctanh(nearest), words, "excess")


def _unit_steps(some: HostArray, records: Records) -> HostArray:
    """(records, steps) of length 1, to which each variable adds as much."""
    steps = np.diff(some)
    for seasons in records.calendars[:1]:
        of_steps = seasons._replace(of_step=seasons.of_step[1:])
        steps = climate_of(steps, of_steps).anomalies(steps, of_steps)
    steps = flat(steps)
    size, steps = mean_of(steps * steps), centred(steps)
    variance = mean_of(steps * steps)
    gain = np.where((variance > 1e-16 * size) & records.varies, variance**-0.5, 0)
    steps = without_gaps(steps * gain[..., None]).reshape(len(some), -1)
    return without_gaps(steps / np.sqrt(np.vecdot(steps, steps))[:, None]).astype(np.float32)


def _agree_throughout(first: HostArray, second: HostArray) -> bool:
    window = np.hanning(len(first))
    a, b = np.fft.rfft(first * window), np.fft.rfft(second * window)
    products = a * b.conj()
    # Frequencies that hold only a tone's leakage count for nothing.
    agreement = (products.real / np.maximum(abs(products), 1e-4 * abs(products).mean())).mean()
    return bool(abs(agreement) > 0.2 + 4 / np.sqrt(len(products)))
