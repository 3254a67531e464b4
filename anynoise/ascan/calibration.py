"""The paper's outer iteration, run once at set-up on trial scans from a fixed seed.

Mixing neighbours changes the spectrum, and targets that cannot hold change the correlations'
distribution. The filter and the targets are corrected until what comes out is what was asked for, and
the peaks that come out then fix the map onto the measured ones.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from anynoise.ascan import measures, synthesis
from anynoise.ascan.distributions import expectation, scores
from anynoise.ascan.targets import Corrections, Wanted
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

_Progress = tuple[Corrections, dict[str, Array]]
"""The corrections so far, and the running average of what they miss by."""


def calibrate(
    backend: Backend,
    wanted: Wanted,
    batch: tuple[int, ...],
    tables: Callable[[Wanted, Corrections], Tables],
    grid: tuple[int, int],
    length: int,
) -> Corrections:
    """Corrections for each model, with a warning where they do not deliver what is ``wanted``."""
    xp = backend.xp
    models = checks.whole("the number of models to calibrate", math.prod(batch), most=_MOST_MODELS)
    flat = {
        name: xp.reshape(xp.broadcast_to(table, (*batch, table.shape[-1])), (models, table.shape[-1]))
        for name, table in wanted.items()
    }
    # One model at a time bounds the memory; under tracing that would unroll.
    group_size = models if is_traced(*flat.values()) else 1
    count, trial_grid = trial_size(grid, length)
    checks.fits_in_memory(backend, (_COPIES * group_size * count, *trial_grid, length))
    results = []
    for first in range(0, models, group_size):
        group = {name: table[first : first + group_size, :] for name, table in flat.items()}
        results.append(_iterate(backend, group, functools.partial(tables, group), grid, length))
    corrections = _joined(backend, [result[0] for result in results])
    errors = _joined(backend, [result[1] for result in results])
    for name, error in errors.items():
        if is_traced(error):
            corrections["gain"] = checks.nan_unless(error <= _TOLERANCES[name], corrections["gain"])
        elif not (worst := np.max(to_host(error))) <= _TOLERANCES[name]:
            checks.warn(
                f"the {name} cannot be delivered on this scan, and will be off by {worst:.2g}: neighbours cannot"
                " be so alike in one direction and so unlike in the other, or the band is too narrow"
            )
    return map_tables(lambda table: xp.reshape(table, (*batch, table.shape[-1])), corrections)


def _joined(backend: Backend, groups: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: backend.xp.concat([group[name] for group in groups]) for name in groups[0]}


def _iterate(
    backend: Backend,
    wanted: Wanted,
    tables: Callable[[Corrections], Tables],
    grid: tuple[int, int],
    length: int,
) -> tuple[Corrections, dict[str, Array]]:
    """Corrections for a flat batch, and the errors that remain."""
    xp, models = backend.xp, wanted["spectrum"].shape[0]
    count, grid = trial_size(grid, length)
    size = synthesis.noise_size(grid, length)
    spectrum = wanted["spectrum"] / xp.linalg.vector_norm(wanted["spectrum"], axis=-1, keepdims=True)
    directions = {"rows": (grid[1], measures.row_correlations), "columns": (grid[0], measures.column_correlations)}

    def by_model(values: Array, last: tuple[int, ...] = ()) -> Array:
        return xp.reshape(xp.moveaxis(values, 1, 0), (models, -1, *last))

    def improve(progress: _Progress, inputs: tuple[Array, ...]) -> tuple[_Progress, tuple[()]]:
        current, misses = progress
        first_signal, rate = inputs
        # Every model gets the same noise, so that none depends on its batch.
        noise = xp.broadcast_to(backend.normal(Draw(_KEY, first_signal, 0, (count, 1, size))), (count, models, size))
        current_tables = tables(current)
        scans, peaks = synthesis.solve_scans(backend, current_tables, noise, grid, length)
        gain = _gain(backend, wanted, by_model(peaks))
        weights = synthesis.peak_gain(backend, cells(xp, gain / magnitude(xp, gain))[:, None, ...], peaks)
        delivered = xp.mean(by_model(xp.abs(backend.fft.rfft(scans)) * weights, spectrum.shape[1:]), axis=1)
        delivered = delivered / xp.linalg.vector_norm(delivered, axis=-1, keepdims=True)
        ratio = xp.clip((spectrum + _INAUDIBLE) / (delivered + _INAUDIBLE), 0.5, 2.0)
        improved = {
            **current,
            "filter": current["filter"] * ratio**rate,
            "gain": current["gain"] + rate * (gain - current["gain"]),
        }
        seen = {**misses, "filter": delivered - spectrum}
        for name, (positions, measure) in directions.items():
            # A line meets its targets, and a copula draws them from the right distribution.
            if positions > 1 and (min(grid) > 1 or "following" in current_tables[name]):
                seen[name] = _gap(backend, wanted[name], by_model(measure(scans)))
                improved[name] = xp.clip(wanted[name] + current[name] + rate * seen[name], -1.0, 1.0) - wanted[name]
        return (improved, {name: miss + rate * (seen[name] - miss) for name, miss in misses.items()}), ()

    zeros = {"filter": xp.zeros_like(spectrum), **{name: xp.zeros_like(wanted[name]) for name in directions}}
    start = {**zeros, "filter": xp.ones_like(spectrum), "gain": backend.zeros((models, _GAIN_NODES))}
    first_signals = np.array([words(count * step) for step in range(len(_RATES))], np.uint32)
    rounds = backend.asarray(first_signals, xp.uint32), backend.asarray(_RATES)
    (corrections, misses), _ = backend.scan(improve, (start, zeros), rounds)
    gaps = [expectation(xp.abs(misses[name])) for name in directions]
    return corrections, {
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
    wanted = interpolate(backend, backend.asarray(z), wanted, backend.asarray(seen))
    return wanted - quantiles(backend, delivered, normal_cdf(seen))


def _gain(backend: Backend, wanted: Wanted, peaks: Array) -> Array:
    """The factor for a signal of each peak. It is constant beyond those seen, so the tails go on."""
    xp, nodes = backend.xp, backend.asarray(np.linspace(0, synthesis.HIGHEST_PEAK, _GAIN_NODES))
    if "peaks" not in wanted:
        mean = xp.mean(peaks, axis=-1, keepdims=True)
        return wanted.get("mean_peak", mean) / mean * xp.ones_like(nodes)
    probabilities = normal_cdf(np.linspace(-3.3, 3.3, _PEAK_QUANTILES))
    simulated = quantiles(backend, peaks, probabilities)
    measured = quantiles(backend, wanted["peaks"], probabilities)
    return interpolate_each(backend, simulated, measured / simulated, nodes)
