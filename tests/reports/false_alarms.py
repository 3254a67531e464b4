"""How often a generator's own record is called unlike it: ``python tests/reports/false_alarms.py TRIALS``."""

import sys
from collections import Counter

import numpy as np

import anynoise as an
from anynoise.files.reading.data import Data
from anynoise.reports.likeness import simulation
from anynoise.reports.likeness.verdict import judge

SCORES = np.linspace(-8, 8, 161)
TAILS = {
    "Gaussian": lambda noise: noise,
    "heavy-tailed": lambda noise: an.Mapped(noise, an.Curve(SCORES, SCORES * np.exp(SCORES**2 / 6))),
    "rain": lambda noise: an.Mapped(noise, an.Curve(SCORES, np.maximum(np.exp(SCORES) - 1.5, 0))),
}


def daily(generator):
    return an.Labelled(generator, axes=[an.Axis("time", 86400, start="2020-01-01"), *generator.axes[1:]])


def table(length, scale):
    lag0 = np.array([[1, 0.5, 0.2], [0.5, 1, 0], [0.2, 0, 1]])
    return an.Multivariate(lag0, np.exp(-1 / scale) * lag0, length)


def field(shape, scale):
    return an.Circulant(an.Exponential(scale), shape)


KINDS = {
    "series of 60": lambda scale: an.Autoregressive(an.Exponential(scale * 60), 60),
    "series of 5,000": lambda scale: an.Autoregressive(an.Exponential(scale * 5000), 5000),
    "dated series of 800": lambda scale: daily(an.Autoregressive(an.Exponential(scale * 800), 800)),
    "dated table of 730×3": lambda scale: daily(table(730, scale * 730)),
    "image of 32×40": lambda scale: field((32, 40), scale * 32),
    "scan of 16×64": lambda scale: an.Labelled(field((16, 64), scale * 16), axes=[an.Axis("x"), an.Axis("time")]),
}
MEMORY = {"white": 1e-5, "red": 0.3}
"""The correlation length, as a share of the record."""


def alarms(generator, trials, seed=0):
    """The unlike figures of each of so many records. Each is judged by other simulations, so all are independent."""
    kept, found = simulation._SEED, []
    try:
        for number, record in enumerate(generator.sample(trials, rng=seed)):
            simulation._SEED = kept + 1000 * seed + number
            found.append(judge(generator, Data(record)).unlike)
    finally:
        simulation._SEED = kept
    return found


if __name__ == "__main__":
    trials, seed = int(sys.argv[1]), 0
    # The fewest simulations are what a long record gets, and the most what a short one does.
    for most, some in ((simulation.FEWEST, trials), (simulation.MOST, trials // 10)):
        simulation.MOST = most
        for kind, make in KINDS.items():
            for tail, change in TAILS.items():
                found = []
                for scale in MEMORY.values():
                    found += alarms(change(make(scale)), some, seed := seed + 1)
                figures = dict(Counter(name for unlike in found for name in unlike))
                print(simulation.MOST, kind, tail, sum(map(bool, found)), len(found), figures, sep="; ", flush=True)
