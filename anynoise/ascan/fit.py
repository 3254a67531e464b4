"""The statistics of measured scans, as `AScan` takes them."""

from typing import Literal, TypeAlias, TypedDict, get_args

import numpy as np

from anynoise.ascan import measures
from anynoise.ascan.correlations import FEWEST, Conditional, Correlations, Kind, fit_runs
from anynoise.core import checks
from anynoise.core.types import ArrayLike
from anynoise.numerics.measured import as_measured
from anynoise_backends import Array, HostArray, to_host

_MOST_PEAKS = 2048
_NEGLIGIBLE = 0.01
"""An offset under this share of the mean deviation is taken for none."""

FixedPart: TypeAlias = Literal["overall", "channel", "signal"]


class Statistics(TypedDict):
    spectrum: Array
    correlations: Correlations
    column_correlations: Correlations | None
    peaks: HostArray


def as_scans(measured: ArrayLike) -> list[HostArray]:
    given = measured if isinstance(measured, list | tuple) and measured and np.ndim(measured[0]) > 1 else [measured]
    scans = [as_measured(scan, "measured") for scan in given]
    for scan in scans:
        if scan.ndim not in (2, 3) or scan.shape[-1] < measures.SHORTEST:
            raise ValueError(
                f"a measured scan must be (n, t) or (n, m, t) with at least {measures.SHORTEST} samples;"
                f" got {scan.shape}. Pass several scans as a list"
            )
        if scan.shape[-1] != scans[0].shape[-1]:
            raise ValueError(f"all scans must have one gate length; got {scans[0].shape[-1]} and {scan.shape[-1]}")
    return scans


def split_mean(scans: list[HostArray], mean: FixedPart | ArrayLike) -> tuple[float | HostArray, list[HostArray]]:
    """The generator's ``mean``, and the scans less that. Constant signals are named, and stay constant."""
    live = [_live(scan, f" of scan {number}" if len(scans) > 1 else "") for number, scan in enumerate(scans)]
    if not any(varies.any() for varies in live):
        return 0.0, scans
    fixed: float | HostArray
    if not isinstance(mean, str):
        fixed = to_host(checks.parameter("mean", mean))
    elif checks.choice("mean", mean, get_args(FixedPart)) == "channel":
        if len({scan.shape for scan in scans}) > 1:
            raise ValueError('mean="channel" needs scans of one shape')
        fixed = np.mean([scan.mean(-1, keepdims=True) for scan in scans], axis=0)
    else:
        signals = np.concatenate([scan[varies] for scan, varies in zip(scans, live, strict=True)])
        fixed = signals.mean(0) if mean == "signal" else _offset(signals)
    for scan in scans:
        if checks.broadcast(measured=scan.shape, mean=np.shape(fixed)) != scan.shape:
            raise ValueError(f"mean must broadcast against a scan's {scan.shape}; got shape {np.shape(fixed)}")
    return fixed, [np.where(varies[..., None], scan - fixed, 0) for scan, varies in zip(scans, live, strict=True)]


def _offset(signals: HostArray) -> float:
    offset = float(signals.mean())
    return offset if abs(offset) > _NEGLIGIBLE * abs(signals - offset).mean() else 0.0


def _live(scan: HostArray, which: str) -> HostArray:
    """Which signals vary, with a warning of the others."""
    if (index := checks.first_false(np.isfinite(scan))) is not None:
        raise ValueError(f"measured has {np.isnan(scan).sum()} NaN values, the first{checks.at_index(index)}{which}")
    varies = np.ptp(scan, axis=-1) > 0
    if not varies.all():
        dead = [str(i[0] if len(i) == 1 else tuple(i)) for i in np.argwhere(~varies).tolist()]
        named = ", ".join(dead[:10]) + (f" and {len(dead) - 10} more" if len(dead) > 10 else "")
        checks.warn(f"left out dead (constant) channel {named}{which}", checks.DataWarning)
    return varies


def live_signals(scans: list[HostArray]) -> HostArray:
    return np.concatenate([scan[np.ptp(scan, axis=-1) > 0] for scan in scans])


def measure_scans(scans: list[HostArray], stride: int, kind: Kind, conditional: Conditional) -> Statistics:
    rows, columns = [], []
    for scan in scans:
        if scan.shape[-2] > stride:
            rows.append(_chains(to_host(measures.row_correlations(scan, stride)), stride))
        if scan.ndim == 3 and len(scan) > stride:
            columns.append(_chains(to_host(measures.column_correlations(scan, stride)).T, stride))
    signals = live_signals(scans)
    counts = [sum(np.isfinite(run).sum() for run in runs) for runs in (rows, columns)]
    if sum(counts) < FEWEST:
        raise ValueError(
            f"too few signals to fit: {len(signals)} give {sum(counts)} neighbour pairs, and {FEWEST} are needed"
        )
    if min(counts) < FEWEST:
        rows, columns = rows + columns, []
    peaks = np.sort(measures.peaks(signals))
    if peaks.size > _MOST_PEAKS:
        peaks = np.quantile(peaks, (np.arange(_MOST_PEAKS) + 0.5) / _MOST_PEAKS)
    return {
        "spectrum": measures.average_spectrum(signals),
        "correlations": fit_runs(rows, kind, conditional),
        "column_correlations": fit_runs(columns, kind, conditional) if columns else None,
        "peaks": peaks,
    }


def _chains(correlations: HostArray, stride: int) -> HostArray:
    """Regroup so that correlations which share a signal are successive."""
    padding = [(0, 0)] * (correlations.ndim - 1) + [(0, -correlations.shape[-1] % stride)]
    padded = np.pad(correlations, padding, constant_values=np.nan)
    return padded.reshape(*padded.shape[:-1], -1, stride).swapaxes(-1, -2)
