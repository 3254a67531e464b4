"""The statistics that only some kinds of noise have, by name and then by role."""

from typing import Any

import numpy as np

from anynoise import ascan
from anynoise.ascan.correlations import scores
from anynoise.generator.description import ScanTargets
from anynoise.numerics.scaling import magnitude
from anynoise.reports.curves import first_of, lines_of
from anynoise.reports.sources import Subject
from anynoise_backends import Array, to_host

Extras = dict[str, dict[str, Array]]
PROFILES = {"variance": "layer", "average magnitude spectrum": "frequency bin"}
"""Those that are curves, with what they run over. The others are matrices, or values for a histogram."""
_MOST_VARIABLES = 16


def extras_of(subject: Subject, signals: dict[str, Array]) -> Extras:
    generator, asked = subject.generator, subject.description
    found = {role: x for role, x in signals.items() if role != "generator"}
    if asked.scans is not None:
        return _of_scans(asked.scans, generator.shape, signals)
    if asked.layer_variances is not None:
        target = np.broadcast_to(to_host(asked.layer_variances), (*generator.batch_shape, generator.shape[0]))
        variances = {role: np.nanmean(lines_of(x, 1) ** 2, axis=0) for role, x in found.items()}
        return {"variance": {"target": first_of(target, 1), **variances}}
    if asked.lag_covariances is not None and generator.shape[0] > 1:
        return _of_variables(asked.lag_covariances(min(generator.shape[1], _MOST_VARIABLES)), found)
    return {}


def _of_scans(asked: ScanTargets, shape: tuple[int, ...], signals: dict[str, Array]) -> Extras:
    scans = {role: _noise_of(asked.mean, x, role == "measured") for role, x in signals.items()}
    length = shape[-1]
    spectrum = first_of(asked.spectrum, 1)
    spectra = {role: ascan.average_spectrum(x) for role, x in scans.items() if x.shape[-1] == length}
    quantiles = first_of(asked.correlation_quantiles, 1)
    correlations = {"target": np.interp(np.random.default_rng(0).normal(size=10**6), scores(quantiles.size), quantiles)}
    for role, x in scans.items():
        if x.shape[-2] > 1:
            values = ascan.row_correlations(x)
            correlations[role] = values[np.isfinite(values)]
    peaks = {role: ascan.peaks(x).ravel() for role, x in scans.items()}
    return {
        "average magnitude spectrum": {"target": spectrum / np.linalg.norm(spectrum), **spectra},
        "neighbour correlation": correlations,
        "peak": {"target": first_of(asked.peaks, 1), **peaks} if np.ndim(asked.peaks) else peaks,
    }


def _noise_of(mean: Any, scans: Array, measured: bool) -> Array:
    """The scans less the generator's mean, with zeros for what is missing. Measured ones lose their own offset too."""
    mean = first_of(np.array(to_host(mean), ndmin=scans.ndim - 1), scans.ndim - 1)
    for axis, size in enumerate(scans.shape[1:]):
        # A report may look at a corner of the generator's scans; measured ones of another size have other channels.
        matches = not measured or size == mean.shape[axis]
        mean = mean[(*[slice(None)] * axis, slice(size))] if matches else mean.mean(axis, keepdims=True)
    noise = scans - mean
    return np.nan_to_num(noise - np.nanmean(noise) if measured else noise)


def _of_variables(covariances: tuple[Array, Array], signals: dict[str, Array]) -> Extras:
    wanted = [first_of(matrix, 2) for matrix in covariances]
    index = np.arange(len(wanted[0]))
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
