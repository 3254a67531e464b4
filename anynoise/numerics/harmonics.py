"""Smooth periodic functions, from their harmonics or from evenly spaced values."""

import numpy as np

from anynoise_backends import HostArray


def harmonics(cycles: HostArray, count: int) -> HostArray:
    """(len(cycles), 1 + 2 count): 1, and then the cosine and sine of each harmonic."""
    angles = 2 * np.pi * (cycles % 1)[:, None] * np.arange(1, count + 1)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(cycles), 2 * count)
    return np.column_stack([np.ones(len(cycles)), waves])


def knot_weights(cycles: HostArray, knots: int) -> HostArray:
    """(len(cycles), knots): how much each of a cycle's evenly spaced values counts in trigonometric interpolation."""
    half_angles = np.pi * ((cycles[:, None] - np.arange(knots) / knots + 0.5) % 1 - 0.5)
    on_knot = abs(half_angles) < 1e-9
    below = np.sin(half_angles) if knots % 2 else np.tan(half_angles)
    return np.where(on_knot, 1.0, np.sin(knots * half_angles) / (knots * np.where(on_knot, 1.0, below)))
