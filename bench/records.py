"""Made-up records for timing `anynoise.fit`, each of which needs most of its parts."""

import numpy as np
import pandas as pd
import scipy.ndimage
import scipy.signal

RANDOM = np.random.default_rng(0)


def red(steps, *memories):
    poles = np.exp(-1 / np.array(memories))
    parts = [scipy.signal.lfilter([np.sqrt(1 - p * p)], [1, -p], RANDOM.standard_normal(steps)) for p in poles]
    return sum(parts) / np.sqrt(len(parts))


def smooth(shape, sizes):
    field = scipy.ndimage.gaussian_filter(RANDOM.standard_normal(shape), sizes)
    return field / field.std()


def gusts(steps):
    air = scipy.signal.lfilter([0.3], [1, -0.95], red(steps, 0.1) * np.exp(0.4 * red(steps, 30))) + red(steps, 500)
    return (28 + np.exp(air / 3)).round(3)


def daily(values):
    return pd.Series(values, pd.date_range("1990-01-01", periods=len(values)))


def temperature(days=14_610):
    winter = np.cos(2 * np.pi * np.arange(days) / 365.25)
    return daily((11 - 8 * winter + (3 + winter) * red(days, 2, 10)).round(1))


def rain(days=14_610):
    wet = red(days, 2) + 0.4 * np.cos(2 * np.pi * np.arange(days) / 365.25) > 0.3
    return daily(wet * RANDOM.gamma(0.8, 6, days).round(1))


def image(shape=(512, 512)):
    texture = scipy.ndimage.gaussian_filter(RANDOM.standard_normal(shape) * np.exp(0.5 * smooth(shape, 10)), 1)
    return (3000 + 40 * np.exp((texture / texture.std() + smooth(shape, 12)) / 3)).round()


def scan(shape=(256, 1024)):
    echoes = scipy.signal.lfilter(*scipy.signal.butter(2, [0.15, 0.35], "band"), smooth(shape, (1, 0)))
    return (2000 * echoes * np.exp(0.4 * smooth(shape, (4, 30)) - np.arange(shape[1]) / 700)).round()


RECORDS = {
    "10⁵ samples, skewed and in bursts": lambda: gusts(10**5),
    "10⁶ such samples": lambda: gusts(10**6),
    "40 years of daily temperature": temperature,
    "40 years of daily rain": rain,
    "a 512² image with patches": image,
    "a 256×1024 scan that fades with depth": scan,
}
