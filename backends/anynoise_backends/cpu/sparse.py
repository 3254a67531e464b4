"""Sparse products in one pass, with no copy of what is gathered."""

import math

import numpy as np

from anynoise_backends.array_type import HostArray
from anynoise_backends.cpu.machine.jit import kernel


@kernel
def _sum_rows(values: HostArray, index: HostArray, weights: HostArray, out: HostArray) -> None:
    for signal in range(out.shape[0]):
        for model in range(out.shape[1]):
            source, own = values[signal, model % values.shape[1]], weights[model % weights.shape[0]]
            for row in range(index.shape[0]):
                total = 0.0
                for term in range(index.shape[1]):
                    total += own[row, term] * source[np.uint64(index[row, term])]
                out[signal, model, row] = total


def weighted_sums(values: HostArray, index: HostArray, weights: HostArray) -> HostArray:
    lead, (models,) = values.shape[:-2], np.broadcast_shapes(values.shape[-2:-1], weights.shape[:1])
    out = np.empty((math.prod(lead), models, len(index)), values.dtype)
    _sum_rows(values.reshape(len(out), *values.shape[-2:]), index, weights, out)
    return out.reshape(*lead, *out.shape[1:])
