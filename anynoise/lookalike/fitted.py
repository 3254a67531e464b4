"""What the fit of one kind of record returns."""

from typing import NamedTuple

from anynoise.compose.distribution import Distribution
from anynoise.generator.base import Generator


class Fitted(NamedTuple):
    generator: Generator
    """Of the record's shape and spacing."""
    choices: list[str]
    """A plain line for each part that was chosen, such as "bursts: ..."."""


def distribution_in_words(distribution: Distribution) -> str:
    if distribution.values[0] == distribution.values[-1]:
        return f"always {distribution.values[0]:g}"
    if distribution.stepped:
        return "the measured levels" + (", and rare ones beyond" if None in distribution.bounds else "")
    low, high = distribution.bounds
    words = ["as measured"]
    if distribution.step:
        whole = (distribution.step, distribution.offset) == (1, 0)
        words.append("whole numbers" if whole else f"in steps of {distribution.step:.6g}")
    words += [f"{side} {bound:z.6g}" for side, bound in (("at least", low), ("at most", high)) if bound is not None]
    return ", ".join(words)
