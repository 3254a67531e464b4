"""From a linear system's matrices to the angles of its rotations."""

import numpy as np

from anynoise_backends import HostArray

_MOST_DOUBLINGS = 45
_UNREACHED = 1e-12
"""Of the largest deviation among the states' combinations."""
_LARGEST_ERROR = 1e-3


def whitened(transition: HostArray, drive: HostArray, output: HostArray) -> tuple[HostArray, HostArray]:
    """The same system with a white state: its step from (inputs, state) to the state, and its output matrix.

    Combinations of the states that no noise reaches are dropped.
    """
    import scipy.linalg

    balanced, scaling = scipy.linalg.matrix_balance(transition)
    # Powers of a triangular matrix, and a root of the covariance, keep the digits that a sharp filter needs.
    carry, turn = scipy.linalg.schur(balanced)
    feed, read = turn.T @ np.linalg.solve(scaling, drive), output @ scaling @ turn
    root, power = feed, carry
    for _ in range(_MOST_DOUBLINGS):
        root = np.linalg.qr(np.hstack([root, power @ root]).T).R.T
        power = power @ power
    directions, deviations, _ = np.linalg.svd(root, full_matrices=False)
    reached = deviations > _UNREACHED * deviations[0]
    to_white, from_white = (
        (directions[:, reached] / deviations[reached]).T,
        directions[:, reached] * deviations[reached],
    )
    step = to_white @ np.hstack([feed, carry @ from_white])
    if not (error := abs(step @ step.T - np.eye(len(step))).max()) < _LARGEST_ERROR:
        raise ValueError(
            f"the matrices are too ill-conditioned: rounding changes the system by {error:.1g}. Join sections of low"
            " order in place of one long polynomial"
        )
    return step, read @ from_white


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
