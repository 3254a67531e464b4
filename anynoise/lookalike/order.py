"""Finding variables of a table that are always in order."""

import itertools

import numpy as np

from anynoise.generator.base import Generator
from anynoise_backends import HostArray

_FEWEST_EXPECTED = 4.0
"""Rows out of order that the record would have by chance. With fewer, having none shows nothing."""
_LARGEST_SHARE = 0.35
"""Of simulated rows out of order. Swapping more would change the distributions."""
_LEAST_CORRELATION = 0.5
_TRIAL_VALUES = 1 << 20


def ordered_pairs(table: HostArray, generator: Generator) -> list[tuple[int, int]]:
    """The lower and the higher of related variables that the record keeps in order, and the generator does not."""
    pairs = []
    trials = None
    for low, high in itertools.permutations(range(table.shape[1]), 2):
        both = table[np.isfinite(table[:, [low, high]]).all(1)][:, [low, high]]
        if len(both) < 2 or (both[:, 0] > both[:, 1]).any() or not np.ptp(both, axis=0).all():
            continue
        if np.corrcoef((both / np.ptp(both, axis=0)).T)[0, 1] < _LEAST_CORRELATION:
            continue
        if trials is None:
            trials = generator.sample(max(_TRIAL_VALUES // table.size, 1), rng=0)
        share = (trials[..., low] > trials[..., high]).mean()
        # Rows that meet show a bound by themselves.
        evidence = share * len(both) + (both[:, 0] == both[:, 1]).sum()
        if 0 < share < _LARGEST_SHARE and (evidence > _FEWEST_EXPECTED or _is_one_quantity(both)):
            pairs.append((low, high))
    # Two passes put any three in order.
    return pairs + pairs[:-1]


def _is_one_quantity(both: HostArray) -> bool:
    """Whether they differ by little beside their range, and spread alike."""
    spreads = np.ptp(both, axis=0)
    return bool(spreads.max() < 2 * spreads.min() and np.median(both[:, 1] - both[:, 0]) < spreads.min() / 2)
