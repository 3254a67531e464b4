"""The statistics that only some kinds of noise have, by name and then by role."""

from typing import Any

import numpy as np

from anynoise import ascan
from anynoise.ascan.correlations import scores
from anynoise.ascan.generator import AScan
from anynoise.fields.layered import Layered
from anynoise.generator.kinds import core
from anynoise.numerics.scaling import magnitude
from anynoise.reports.curves import first_of, lines_of
from anynoise.series.multivariate import Multivariate
from anynoise.series.ring import Ring
from anynoise_backends import Array, to_host, widest_backend

Extras = dict[str, dict[str, Array]]
PROFILES = {"variance": "layer", "average magnitude spectrum": "frequency bin"}
"""Those that are curves, with what they run over. The others are matrices, or values for a histogram."""
_MOST_VARIABLES = 16


def extras_of(generator: Any, signals: dict[str, Array]) -> Extras:
    inner, found = core(generator), {role: x for role, x in signals.items() if role != "generator"}
    if isinstance(inner, AScan):
        return _of_scans(inner, signals)
    if isinstance(generator, Layered):
        target = np.broadcast_to(to_host(generator.vertical.variance), (*generator.batch_shape, generator.shape[0]))
        variances = {role: np.nanmean(lines_of(x, 1) ** 2, axis=0) for role, x in found.items()}
        return {"variance": {"target": first_of(target, 1), **variances}}
    if isinstance(inner, Multivariate | Ring) and inner.length > 1:
        return _of_variables(inner, found)
    return {}


def _of_scans(generator: AScan, signals: dict[str, Array]) -> Extras:
    scans = {role: _noise_of(generator, x, role == "measured") for role, x in signals.items()}
    length = generator.shape[-1]
    spectrum = first_of(generator._spectrum_for(widest_backend(), length, length), 1)
    spectra = {role: ascan.average_spectrum(x) for role, x in scans.items() if x.shape[-1] == length}
    quantiles = first_of(generator.correlations.quantiles, 1)
    correlations = {"target": np.interp(np.random.default_rng(0).normal(size=10**6), scores(quantiles.size), quantiles)}
    for role, x in scans.items():
        if x.shape[-2] > 1:
            values = ascan.row_correlations(x)
            correlations[role] = values[np.isfinite(values)]
    peaks = {role: ascan.peaks(x).ravel() for role, x in scans.items()}
    return {
        "average magnitude spectrum": {"target": spectrum / np.linalg.norm(spectrum), **spectra},
        "neighbour correlation": correlations,
        "peak": {"target": first_of(generator.peaks, 1), **peaks} if np.ndim(generator.peaks) else peaks,
    }


def _noise_of(generator: AScan, scans: Array, measured: bool) -> Array:
    """The scans less the generator's mean, with zeros for what is missing. Measured ones lose their own offset too."""
    mean = first_of(np.array(to_host(generator.mean), ndmin=len(generator.shape)), len(generator.shape))
    for axis, size in enumerate(scans.shape[1:]):
        # A report may look at a corner of the generator's scans; measured ones of another size have other channels.
        matches = not measured or size == mean.shape[axis]
        mean = mean[(*[slice(None)] * axis, slice(size))] if matches else mean.mean(axis, keepdims=True)
    noise = scans - mean
    return np.nan_to_num(noise - np.nanmean(noise) if measured else noise)


def _of_variables(generator: Multivariate | Ring, signals: dict[str, Array]) -> Extras:
    index = np.arange(min(generator.shape[1], _MOST_VARIABLES))
    if isinstance(generator, Ring):
        wanted = [first_of(row, 1)[abs(index[:, None] - index)] for row in (generator.lag0, generator.lag1)]
    else:
        wanted = [first_of(matrix, 2)[np.ix_(index, index)] for matrix in (generator.lag0, generator.lag1)]
    deviations = np.sqrt(np.where(wanted[0].diagonal() > 0, wanted[0].diagonal(), 1.0))
    scale = np.outer(deviations, deviations)
    pairs = {"target": [m / scale for m in wanted]} | {role: _matrices(x[..., index]) for role, x in signals.items()}
    return {f"lag {lag} correlation": {role: pair[lag] for role, pair in pairs.items()} for lag in (0, 1)}


def _matrices(series: Array) -> list[Array]:
    series = series / magnitude(np, np.nan_to_num(series), (0, 1))
    z = (series - np.nanmean(series, (0, 1))) / np.maximum(np.nanstd(series, (0, 1)), 1e-300)

    def mean_product(a: Array, b: Array) -> Array:
        counts = np.einsum("sti,stj->ij", np.isfinite(a) * 1.0, np.isfinite(b) * 1.0, optimize=True)
        return np.einsum("sti,stj->ij", np.nan_to_num(a), np.nan_to_num(b), optimize=True) / np.maximum(counts, 1)

    return [mean_product(z, z), mean_product(z[:, 1:], z[:, :-1])]
