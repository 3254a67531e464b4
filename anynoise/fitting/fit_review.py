"""What is wrong with a von Kármán fit, and which option would mend it."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special

from anynoise.fitting import misfit
from anynoise.fitting.fit_problem import Problem
from anynoise.fitting.periodogram import Periodogram
from anynoise.numerics.scaling import magnitude
from anynoise_backends import HostArray

_JUMP = 7.0
"""In deviations of the steps between neighbours. Gaussian data has no step so large."""
_MATTERS = 10 ** (misfit.TOLERANCE / 10)
_OCTAVE_TOLERANCE = 1.5
"""In dB. Measured turbulence is no closer to the model than this."""
_SLIGHT = 0.25
"""In dB. A floor that leaves so small a misfit can still bend the slope by `_SLOPE_TOLERANCE`."""
_SLOPE_TOLERANCE = 0.15
_SETTLED = 0.2
"""The longest correlation length that a record settles, as a share of its extent."""
_CAUTION = 30
"""Beyond it, or under the strong taper, the lowest bins move together and overstate a floor or a trend."""
_STEP = "; but if the level has a step, fit the parts apart"


class Fault(NamedTuple):
    """The first fit that fails, and how many are known to. Describing it, given the data's name, takes more fits."""

    fit: int
    describe: Callable[[str], str]
    failures: int


def review(problem: Problem, among: int) -> Fault | None:
    """``among`` is the number of fits that share the chance of a false alarm."""
    chance = misfit.FALSE_ALARMS / among
    slight = misfit.against_covariance(problem.periodogram, problem.covariance, _SLIGHT, among)
    misfits = list(filter(_is_serious, slight))
    jumps = _jump_shares(problem.data) > 1 - 1 / _MATTERS
    if failed := sorted({one.fit for one in misfits} | set(np.flatnonzero(jumps).tolist())):
        first = failed[0]
        of_first = [one for one in misfits if one.fit == first]
        return Fault(first, lambda name: _describe_misfit(problem.only(first), name, of_first), len(failed))
    tied = problem.strong_taper | (problem.results().corr_length > _SETTLED * problem.extent)
    chances = np.where(tied, chance / _CAUTION, chance)
    for fit in _may_have_floor(problem, slight, chance):
        if (floored := _with_floor(problem.only(fit), chances[fit])) is not None:
            return Fault(fit, functools.partial(_describe_floor, problem.only(fit), floored), 1)
    for fit in np.flatnonzero(_may_have_trend(problem, chance)).tolist():
        if (detrended := _without_trend(problem.only(fit), chances[fit])) is not None:
            return Fault(fit, functools.partial(_describe_trend, problem.only(fit), detrended), 1)
    for fit in np.flatnonzero(_at_limit(problem).any(1)).tolist():
        if _presses_on_limit(problem.only(fit), chance):
            return Fault(fit, functools.partial(_describe_limit, problem.only(fit)), 1)
    return None


def _is_serious(one: misfit.Misfit) -> bool:
    return abs(one.decibels) > (_OCTAVE_TOLERANCE if one.kind == "octave" else misfit.TOLERANCE)


def _summary(problem: Problem) -> str:
    slope, length, variance, floor = (values[0] for values in problem.results())
    return repr(problem.model(slope, length, variance)) + (f" over a floor of {floor:.3g}" if floor else "")


def _describe_misfit(problem: Problem, data_name: str, misfits: list[misfit.Misfit]) -> str:
    sizes = list(map(str, misfits))
    if (share := _jump_shares(problem.data)[0]) > 1 - 1 / _MATTERS:
        sizes = [*sizes, f"a few jumps make {share:.0%} of the mean square step between neighbours"]
        advice = "Replace outliers by NaN, and fit the parts on either side of a step apart"
    else:
        advice = _option_that_fits(problem) or _general_advice(problem, misfits)
    white = problem.results().corr_length[0] < min(problem.spacing) / 4
    limit = f". The data does not settle the {_unsettled(problem)}" if white or _at_limit(problem).any() else ""
    return f"{_summary(problem)} does not fit {data_name}: {'; '.join(sizes)}. {advice}{limit}"


def _option_that_fits(problem: Problem) -> str | None:
    trials = {}
    for degree in _higher_degrees(problem):
        if _trend_share(problem, degree)[0] > 0.05:
            trials[f"trend={degree}"] = problem.only(0, trend=degree)
    if problem.floor is not True:
        trials["noise_floor=True"] = problem.only(0, floor=True)
    for option, trial in trials.items():
        if not any(map(_is_serious, misfit.against_covariance(trial.periodogram, trial.covariance))):
            return f"Try {option}, with which {_summary(trial)} fits" + (_STEP if trial.trend > problem.trend else "")
    return None


def _general_advice(problem: Problem, misfits: list[misfit.Misfit]) -> str:
    # A line stands far above its octave; the peak of a broad misfit does not.
    if max(misfits, key=lambda one: abs(one.decibels) - 10 * (one.kind == "line")).kind == "line":
        return "Subtract the periodic part, or leave it out with band=(low, high)"
    band = "leave out what a filter, a second scale or a drift has changed with band=(low, high), trend or noise_floor"
    if len(problem.spacing) > 1:
        return (
            "If it is anisotropic, give a spacing for each axis that makes it isotropic, or use MovingAverage.fit"
            f" on an image; else {band}"
        )
    return f"Fit the parts on either side of a step apart, use Spectral with the measured spectrum, or {band}"


def _jump_shares(data: HostArray) -> HostArray:
    """For each fit, how much of the mean square step along the last axis is in jumps."""
    steps = np.diff(data)
    present = np.isfinite(steps).reshape(*data.shape[:2], -1)
    steps = np.nan_to_num(steps).reshape(present.shape)
    squares = (steps / magnitude(np, steps, (1, 2))) ** 2
    typical = squares.sum(2, keepdims=True) / np.maximum(present.sum(2, keepdims=True), 1)
    return (squares * (squares > _JUMP**2 * typical)).sum((1, 2)) / np.maximum(squares.sum((1, 2)), 1e-300)


def _may_have_floor(problem: Problem, slight: list[misfit.Misfit], chance: float) -> list[int]:
    if problem.floor is not False:
        return []
    suspects = {one.fit for one in slight}
    # The score takes the bins to be independent, which gaps undo.
    if not problem.periodogram.has_gaps:
        scores = problem.likelihood.floor_score(problem.estimate)
        suspects.update(np.flatnonzero(scores > -scipy.special.ndtri(chance)).tolist())
    return sorted(suspects)


def _with_floor(problem: Problem, chance: float) -> Problem | None:
    """The fit with a noise floor, if that is far likelier and has another slope."""
    floored = problem.only(0, floor=True)
    likelier = problem.likelihood.deviance(problem.estimate, floored.estimate)[0] > scipy.special.chdtri(1, chance)
    return floored if likelier and _bend(problem, floored) > _SLOPE_TOLERANCE else None


def _bend(problem: Problem, floored: Problem) -> float:
    return abs(floored.results().slope[0] - problem.results().slope[0])


def _describe_floor(problem: Problem, floored: Problem, data_name: str) -> str:
    return (
        f"{_summary(problem)} does not fit {data_name}: white noise in it bends the slope by"
        f" {_bend(problem, floored):.2f}. Try noise_floor=True, which gives {_summary(floored)}"
    )


def _higher_degrees(problem: Problem) -> range:
    """The trends worth trying. A fit to higher frequencies alone says nothing about them."""
    return range(problem.trend + 1, 3 if problem.band[0] * problem.extent <= 1 else 0)


def _trend_share(problem: Problem, degree: int) -> HostArray:
    """Of each fit's variance, the share in the terms up to ``degree`` that it has not yet removed."""
    return problem.periodogram.trend_shares(degree).sum(0)


def _trend_scores(periodogram: Periodogram, covariance: HostArray, degree: int) -> HostArray:
    """For each fit, the squared normal score of the most surprising term of a trend, allowing for their number."""
    ratios, records = periodogram.trend_ratios(covariance, degree), periodogram.records
    chance = scipy.special.chdtrc(records, records * ratios.max(0)) * len(ratios)
    return scipy.special.chdtri(1, np.clip(chance, 1e-300, 1))


def _may_have_trend(problem: Problem, chance: float) -> HostArray:
    """A quick sieve. A fit takes up much of a trend as a longer correlation, so a small surprise is enough."""
    if not _higher_degrees(problem) or not (large := _trend_share(problem, 2) > 0.02).any():
        return np.zeros(len(problem.data), bool)
    return large & (_trend_scores(problem.periodogram, problem.covariance, 2) > scipy.special.chdtri(1, chance) / 6)


def _without_trend(problem: Problem, chance: float) -> Problem | None:
    """The fit with a trend removed, if that changes it and no model near either fit explains the trend as chance."""
    for degree in _higher_degrees(problem):
        detrended = problem.only(0, trend=degree)
        before, after = problem.results(), detrended.results()
        ratios = [after.corr_length / before.corr_length, after.variance / before.variance]
        if abs(np.log(ratios)).max() < np.log(_MATTERS):
            continue
        likelihood, best = detrended.likelihood, detrended.estimate
        rescale = (detrended.periodogram.scale / problem.periodogram.scale) ** 2
        surprises = []
        for point in np.linspace(best.point, problem.estimate.point, 9):
            between = likelihood.at(point)
            covariance = likelihood.covariance(between) * rescale
            surprises.append(
                likelihood.deviance(between, best) + _trend_scores(problem.periodogram, covariance, degree)
            )
        if np.min(surprises) > scipy.special.chdtri(1, chance):
            return detrended
    return None


def _describe_trend(problem: Problem, detrended: Problem, data_name: str) -> str:
    return (
        f"{_summary(problem)} does not fit {data_name}: {_trend_share(problem, detrended.trend)[0]:.0%} of its"
        f" variance is in a trend. Try trend={detrended.trend}, which gives {_summary(detrended)}{_STEP}"
    )


def _at_limit(problem: Problem) -> HostArray:
    low, high = problem.limits
    point = problem.estimate.point[:, :2]
    return (point <= low) | (point >= high)


def _presses_on_limit(problem: Problem, chance: float) -> bool:
    """Whether the data rules out every model that such a record could settle. Short ones reach a limit by chance."""
    low = np.log([0.05, min(problem.spacing) / 2])
    high = np.log([5.0, _SETTLED * problem.extent])
    deviance = problem.likelihood.deviance(problem.best_within(low, high), problem.estimate)
    return bool(deviance[0] > scipy.special.chdtri(1, 5 * chance))


def _unsettled(problem: Problem) -> str:
    return "slope" if _at_limit(problem)[0, 0] else "correlation length"


def _describe_limit(problem: Problem, data_name: str) -> str:
    if _unsettled(problem) != "slope" and problem.results().corr_length[0] > problem.extent:
        return (
            f"{data_name} does not settle the correlation length or the variance: its spectrum does not level off at"
            f" the lowest frequencies fitted. The fit is {_summary(problem)}, for a record that spans"
            f" {problem.extent:.4g}. If it has a drift, remove that with trend; else only longer scales can settle them"
        )
    return (
        f"{data_name} does not settle the {_unsettled(problem)}: the fit stopped at its limit, {_summary(problem)}."
        " It may be white, very smooth, too short, or have a trend"
    )
