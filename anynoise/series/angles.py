"""From a linear system's matrices to the angles of its rotations."""

import numpy as np

from anynoise_backends import HostArray

_MOST_DOUBLINGS = 40
_UNREACHED = 1e-13
"""Of the largest variance among the states' combinations."""


def whitened(transition: HostArray, drive: HostArray, output: HostArray) -> tuple[HostArray, HostArray]:
    """The same system with a white state: its step from (inputs, state) to the state, and its output matrix.

    Combinations of the states that no noise reaches are dropped.
    """
    covariance, power = drive @ drive.T, transition
    for _ in range(_MOST_DOUBLINGS):
        covariance = covariance + power @ covariance @ power.T
        power = power @ power
    scales = np.sqrt(np.diag(covariance))
    scales = np.where(scales > 0, scales, 1.0)
    variances, directions = np.linalg.eigh(covariance / scales / scales[:, None])
    reached = variances > _UNREACHED * variances.max()
    deviations, directions = np.sqrt(variances[reached]), directions[:, reached]
    to_white, from_white = (directions / deviations).T / scales, scales[:, None] * directions * deviations
    return to_white @ np.hstack([drive, transition @ from_white]), output @ from_white


def angles_of(step: HostArray, output: HostArray) -> tuple[HostArray, HostArray]:
    """The angles (n, p) and weights (n, outputs) of a system whose ``step`` (n, p + n) has orthonormal rows."""
    states = len(step)
    inputs = step.shape[1] - states
    step, output = step.copy(), output.copy()
    # Turn the states among themselves until row r reads only the places from r on.
    for first in range(states):
        basis, triangle = np.linalg.qr(step[first:, first : first + 1], "complete")
        basis[:, 0] *= np.copysign(1, triangle[0, 0])
        step[first:] = basis.T @ step[first:]
        step[:, inputs + first :] = step[:, inputs + first :] @ basis
        output[:, first:] = output[:, first:] @ basis
    angles = np.empty((states, inputs))
    for row in reversed(range(states)):
        last = step[:, row + inputs]
        for place in range(inputs):
            other = step[:, row + place]
            angles[row, place] = angle = np.arctan2(other[row], last[row])
            cosine, sine = np.cos(angle), np.sin(angle)
            last[:], other[:] = cosine * last + sine * other, cosine * other - sine * last
    return angles, output.T
