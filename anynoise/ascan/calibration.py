"""The paper's outer iteration, run once at set-up on trial scans from a fixed seed.

Mixing neighbours changes the spectrum, and targets that cannot hold change the correlations'
distribution. The filter and the targets are corrected until what comes out is what was asked for, and
the peaks that come out then fix the map onto the measured ones.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from anynoise.ascan import measures
from anynoise.ascan import synthesis as scan_synthesis
from anynoise.ascan.correlations import expectation, scores
from anynoise.core import checks
from anynoise.generator.tables import Tables, map_tables
from anynoise.numerics.arrays import cells, interpolate, interpolate_each, normal_cdf, quantiles
from anynoise.numerics.scaling import magnitude
from anynoise_backends import Array, Backend, Draw, is_traced, to_host
from anynoise_backends.draw import words

_KEY = 0x9E3779B97F4A7C15
_RATES = 1 / np.maximum(np.arange(-3.0, 9.0), 1)
"""Each round has fresh noise. The first take full steps, and the rest average (Robbins and Monro)."""
_INAUDIBLE = 1e-5
_TOLERANCES = {"spectrum": 0.05, "correlations": 0.02}
_MOST_MODELS = 1 << 14
_COPIES = 4
"""Of a round's trial scans that are in memory at once."""
_TRIAL_SIGNALS, _TRIAL_VALUES = 40_000, 1 << 22
_LONGEST_SIDE, _LONGEST_LINE = 128, 1024
_GAIN_NODES, _PEAK_QUANTILES = 513, 257
_SEEN = 2.75
"""Beyond this normal score the trial batch is too thin to correct."""

Corrections = dict[str, Array]
"""``filter`` multiplies the spectrum, ``rows`` and ``columns`` add to the targets, ``gain`` sets the peaks."""


def calibrate(
    backend: Backend,
    wanted: dict[str, Array],
    batch: tuple[int, ...],
    tables: Callable[[Backend, dict[str, Array], Corrections], Tables],
    grid: tuple[int, int],
    length: int,
) -> Corrections:
    """Corrections for each model, with a warning where they do not deliver what is ``wanted``."""
    xp, models = backend.xp, checks.whole("the number of models to calibrate", math.prod(batch), most=_MOST_MODELS)
    flat = map_tables(lambda t: xp.reshape(xp.broadcast_to(t, (*batch, t.shape[-1])), (models, t.shape[-1])), wanted)
    # One model at a time bounds the memory; under tracing that would unroll.
    together = models if is_traced(*flat.values()) else 1
    count, trial = trial_size(grid, length)
    checks.fits_in_memory(backend, (_COPIES * together * count, *trial, length))
    results = []
    for first in range(0, models, together):
        own = {name: table[first : first + together, :] for name, table in flat.items()}
        results.append(_iterate(backend, own, functools.partial(tables, backend, own), grid, length))
    found, errors = (
        {name: xp.concat([part[name] for part in parts]) for name in parts[0]} for parts in zip(*results, strict=True)
    )
    for name, error in errors.items():
        if is_traced(error):
            found["gain"] = checks.nan_unless(error <= _TOLERANCES[name], found["gain"])
        elif not (worst := np.max(to_host(error))) <= _TOLERANCES[name]:
            checks.warn(
                f"the {name} cannot be delivered on this scan, and will be off by {worst:.2g}: neighbours cannot"
                " be so alike in one direction and so unlike in the other, or the band is too narrow"
            )
    return map_tables(lambda table: xp.reshape(table, (*batch, table.shape[-1])), found)


def _iterate(
    backend: Backend,
    wanted: dict[str, Array],
    tables: Callable[[Corrections], Tables],
    grid: tuple[int, int],
    length: int,
) -> tuple[Corrections, dict[str, Array]]:
    """Corrections for a flat batch, and the errors that remain.

    ``wanted`` has the ``spectrum``, the quantiles of ``rows`` and ``columns``, and those of the ``peaks``
    or their ``mean_peak`` if either is asked for.
    """
    xp, models = backend.xp, wanted["spectrum"].shape[0]
    count, grid = trial_size(grid, length)
    size = scan_synthesis.noise_size(grid, length)
    spectrum = wanted["spectrum"] / xp.linalg.vector_norm(wanted["spectrum"], axis=-1, keepdims=True)
    directions = {"rows": (grid[1], measures.row_correlations), "columns": (grid[0], measures.column_correlations)}

    def by_model(values: Array, last: tuple[int, ...] = ()) -> Array:
        return xp.reshape(xp.moveaxis(values, 1, 0), (models, -1, *last))

    def improve(carry: tuple[Corrections, Corrections], inputs: tuple[Array, ...]) -> tuple[Any, tuple[()]]:
        (now, misses), (first, rate) = carry, inputs
        # Every model gets the same noise, so that none depends on its batch.
        noise = xp.broadcast_to(backend.normal(Draw(_KEY, first, 0, (count, 1, size))), (count, models, size))
        scans, peaks = scan_synthesis.solve_scans(backend, tables(now), noise, grid, length, None)
        gain = _gain(backend, wanted, by_model(peaks))
        weights = scan_synthesis.peak_gain(backend, cells(xp, gain / magnitude(xp, gain))[:, None, ...], peaks)
        got = xp.mean(by_model(xp.abs(backend.fft.rfft(scans)) * weights, spectrum.shape[1:]), axis=1)
        got = got / xp.linalg.vector_norm(got, axis=-1, keepdims=True)
        ratio = xp.clip((spectrum + _INAUDIBLE) / (got + _INAUDIBLE), 0.5, 2.0)
        new = {
            **now,
            "filter": now["filter"] * ratio**rate,
            "gain": now["gain"] + rate * (gain - now["gain"]),
        }
        seen = {**misses, "filter": got - spectrum}
        for name, (positions, measure) in directions.items():
            if positions > 1 and (min(grid) > 1 or "following" in tables(now)[name]):
                seen[name] = _gap(backend, wanted[name], by_model(measure(scans)))
                new[name] = xp.clip(wanted[name] + now[name] + rate * seen[name], -1.0, 1.0) - wanted[name]
        return (new, {name: miss + rate * (seen[name] - miss) for name, miss in misses.items()}), ()

    nothing = {
        "filter": xp.zeros_like(spectrum),
        **{name: xp.zeros_like(wanted[name]) for name in directions},
    }
    start = {**nothing, "filter": xp.ones_like(spectrum), "gain": backend.zeros((models, _GAIN_NODES))}
    firsts = backend.asarray(np.array([words(count * step) for step in range(len(_RATES))], np.uint32), xp.uint32)
    (found, misses), _ = backend.scan(improve, (start, nothing), (firsts, backend.asarray(_RATES)))
    gaps = [expectation(xp.abs(misses[name])) for name in directions]
    return found, {
        "spectrum": xp.linalg.vector_norm(misses["filter"], axis=-1),
        "correlations": xp.maximum(*gaps),
    }


def trial_size(grid: tuple[int, int], length: int) -> tuple[int, tuple[int, int]]:
    """How many scans a round takes, and of what size."""
    signals = max(min(_TRIAL_SIGNALS, _TRIAL_VALUES // length), 1024)
    side = _LONGEST_LINE if min(grid) == 1 else min(_LONGEST_SIDE, int(signals**0.5))
    n, m = (min(size, side) for size in grid)
    return -(-signals // (n * m)), (n, m)


def _gap(backend: Backend, wanted: Array, delivered: Array) -> Array:
    """Wanted less delivered quantiles."""
    z = scores(wanted.shape[-1])
    seen = np.clip(z, -_SEEN, _SEEN)
    return interpolate(backend, backend.asarray(z), wanted, backend.asarray(seen)) - quantiles(
        backend, delivered, normal_cdf(seen)
    )


def _gain(backend: Backend, wanted: dict[str, Array], peaks: Array) -> Array:
    """The factor for a signal of each peak. It is constant beyond those seen, so the tails go on."""
    xp, nodes = backend.xp, backend.asarray(np.linspace(0, scan_synthesis.HIGHEST_PEAK, _GAIN_NODES))
    if "peaks" not in wanted:
        mean = xp.mean(peaks, axis=-1, keepdims=True)
        return wanted.get("mean_peak", mean) / mean * xp.ones_like(nodes)
    probabilities = normal_cdf(np.linspace(-3.3, 3.3, _PEAK_QUANTILES))
    simulated, measured = (quantiles(backend, values, probabilities) for values in (peaks, wanted["peaks"]))
    return interpolate_each(backend, simulated, measured / simulated, nodes)
