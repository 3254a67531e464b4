"""Fitting a `RowARMA` to a measured image."""

from collections.abc import Callable

import numpy as np
import scipy.optimize

from anynoise.background import arma, measures
from anynoise.background.expected import MOST_ROWS, in_track_energy, row_sums
from anynoise.background.image_fit import Fitted, as_image, standardised
from anynoise.background.image_review import review
from anynoise.core import checks, seeds
from anynoise.core.types import ArrayLike, Seed, Shape
from anynoise.generator.base import Generator
from anynoise_backends import HostArray, widest_backend


def fit_row_arma(
    build: Callable[..., Fitted],
    image: ArrayLike,
    shape: Shape | None,
    rho_method: str,
    every: int,
    representative: int | None,
    perturbation: float,
    rng: Seed,
) -> Fitted:
    image, key = as_image(image), seeds.key_of(rng)
    checks.whole("the image's number of rows", len(image), 1, MOST_ROWS)
    checks.choice("rho_method", rho_method, ("log", "least_squares", "simulation"))
    shape = checks.sizes(image.shape if shape is None else shape, [2])
    parameters = _row_parameters(image, checks.whole("every", every, 1))
    if representative is not None:
        size = checks.whole("representative", representative, 1)
        perturbation = checks.number("perturbation", perturbation, checks.Range(0, 1, "[]"))
        parameters = _represent(parameters, size, perturbation, key)
    phi, theta, sigma, mean = parameters
    if not sigma.any():
        return build(phi, theta, sigma, 0.0, shape, mean)
    centred, level, scale = standardised(image)
    uncoupled = build(phi, theta, sigma / scale, 0.0, image.shape, (mean - level) / scale)
    rho = _fit_rho(uncoupled, centred, rho_method, key)
    advice = "MovingAverage.fit follows any spectrum, and oblique texture. "
    if every > 1 or representative:
        advice = f"Try it without every and representative. {advice}"
    review(build(phi, theta, sigma, rho, image.shape, mean), image, advice)
    return build(phi, theta, sigma, rho, shape, mean)


def _row_parameters(image: HostArray, every: int) -> HostArray:
    """φ, θ, σ and the mean, (4, rows), fitted to every so many rows and the last, and interpolated between."""
    numbers = np.arange(len(image))
    chosen = np.union1d(numbers[::every], numbers[-1:])
    rows = image[chosen]
    varies = np.ptp(rows, axis=1) > 0
    fitted = np.zeros((4, len(chosen)))
    if varies.any():
        fitted[:3, varies] = arma.fit_rows(rows[varies])
    fitted[3] = np.where(varies, rows.mean(1), rows[:, 0])
    return np.array([np.interp(numbers, chosen, values) for values in fitted])


def _represent(parameters: HostArray, size: int, perturbation: float, key: int) -> HostArray:
    """Each row moves from its group's average towards a row of the group drawn at random.

    That stays within the observed bounds, and keeps together values of φ, θ and σ that were seen together.
    """
    random, represented = np.random.default_rng(key), []
    for group in np.split(parameters, range(size, parameters.shape[1], size), axis=1):
        average = group.mean(1, keepdims=True)
        move = (random.permutation(group, axis=1) - average) * perturbation
        # Means that jumped from row to row would stripe the image.
        move[3] = 0
        represented.append(average + move)
    return np.concatenate(represented, axis=1)


def _fit_rho(generator: Generator, image: HostArray, method: str, key: int) -> float:
    """The ρ with which the generator's rows come closest to the image's in-track spectrum."""
    backend, rows = widest_backend(), generator.arguments
    measured = measures.energy_spectra(image).in_track.energy
    sums = row_sums(backend, (rows["phi"], rows["theta"], rows["sigma"]))
    floor = 1e-14 * max(measured.max(), sums[0])

    def misfit(rho: float) -> float:
        if method == "simulation":
            model = measures.energy_spectra(generator.replace(rho=rho).sample(4, rng=key)).in_track.energy.mean(0)
        else:
            model = 2 * in_track_energy(backend, sums, rows["mean"], np.asarray(rho))[1:]
        if method != "log":
            return float(((model - measured) ** 2).sum())
        # Equal weights would let the top octave decide, and equal octaves the few noisy lowest frequencies.
        gaps = np.log(np.maximum(model, floor) / np.maximum(measured, floor))
        return float((gaps**2 / np.sqrt(np.arange(1, gaps.size + 1))).sum())

    return _minimise(misfit)


def _minimise(misfit: Callable[[float], float]) -> float:
    grid = np.concatenate([[-1], np.tanh(np.linspace(-3, 4, 29)), [1]])
    best = int(np.argmin([misfit(rho) for rho in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(scipy.optimize.minimize_scalar(misfit, bounds=bounds, method="bounded").x)
