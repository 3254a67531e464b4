"""What scans are asked to have, and the tables that aim at it."""

from typing import TypeAlias

import numpy as np

from anynoise.ascan.correlation_chains import chain_tables
from anynoise.ascan.correlations import Correlations
from anynoise.core import checks
from anynoise.core.types import Value
from anynoise.generator.tables import Tables
from anynoise.numerics import periodic
from anynoise.numerics.arrays import interpolate
from anynoise_backends import Array, Backend, widest_backend
from anynoise_backends.portable.extremes import largest

Wanted: TypeAlias = dict[str, Array]
"""The ``spectrum``, the quantiles of ``rows`` and ``columns`` with the ``persistence of`` each, and perhaps the
``peaks`` or their ``mean_peak``. Each has one axis after its batch."""

Corrections: TypeAlias = dict[str, Array]
"""``filter`` multiplies the spectrum, ``rows`` and ``columns`` add to the targets, ``gain`` sets the peaks."""


def spectrum_on_bins(spectrum: Array, length: int, new_length: int) -> Array:
    """A spectrum that was given for signals of ``length``, on the real FFT's bins for ``new_length``."""
    if checks.shape_of(spectrum)[-1:] < (2,):
        raise ValueError(f"spectrum must have a last axis of 2 or more; got shape {checks.shape_of(spectrum)}")
    backend, bins = widest_backend(spectrum), spectrum.shape[-1]
    knots = np.fft.rfftfreq(length) if bins == length // 2 + 1 else np.linspace(0, 0.5, bins)
    frequencies = np.minimum(np.fft.rfftfreq(new_length), knots[-1])
    return interpolate(backend, backend.asarray(knots), backend.asarray(spectrum), backend.asarray(frequencies))


def wanted_statistics(
    backend: Backend, spectrum: Array, directions: dict[str, Correlations], peaks: Value | None, peak_scaling: str
) -> Wanted:
    # A concrete spectrum is brought to 1 in float64, even beside traced parameters.
    highest = largest(widest_backend(spectrum).xp, spectrum[..., 1:])
    highest = checks.within("the spectrum's largest value above zero frequency", highest, checks.POSITIVE)
    wanted = {"spectrum": backend.asarray(spectrum / highest[..., None])}
    for name, distribution in directions.items():
        wanted[name] = backend.asarray(distribution.quantiles)
        wanted[f"persistence of {name}"] = backend.asarray(distribution.persistence)[..., None]
    if peaks is None:
        return wanted
    measured = backend.asarray(peaks)
    if not measured.ndim:
        wanted["mean_peak"] = measured[None]
    elif peak_scaling == "mean":
        wanted["mean_peak"] = backend.xp.mean(measured, axis=-1, keepdims=True)
    else:
        wanted["peaks"] = measured
    return wanted


def check_corrections(corrections: Corrections, wanted: Wanted) -> None:
    sizes = {name: table.shape[-1:] for name, table in corrections.items() if name != "gain"}
    needed = {
        "filter": wanted["spectrum"].shape[-1:],
        "rows": wanted["rows"].shape[-1:],
        "columns": wanted["columns"].shape[-1:],
    }
    if sizes != needed or checks.shape_of(corrections.get("gain"))[-1:] < (2,):
        raise ValueError("calibration must come from an AScan with the same signal length and kind of correlations")


def scan_tables(
    backend: Backend, directions: dict[str, Correlations], length: int, wanted: Wanted, corrections: Corrections
) -> Tables:
    """What `anynoise.ascan.synthesis.solve_scans` reads."""
    amplitude = periodic.amplitude(backend, (wanted["spectrum"] * corrections["filter"]) ** 2, (length,))
    tables: Tables = {"amplitude": periodic.unit_amplitude(backend, amplitude, (length,))}
    for name, distribution in directions.items():
        targets = backend.xp.clip(wanted[name] + corrections[name], -1.0, 1.0)
        conditional = None if distribution.conditional is None else backend.asarray(distribution.conditional)
        tables[name] = chain_tables(backend, targets, wanted[f"persistence of {name}"][..., 0], conditional)
    return tables
