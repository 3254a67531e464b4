"""Compound scenes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from anynoise.core import checks
from anynoise.core.types import ArrayLike
from anynoise.generator.base import Generator
from anynoise.generator.plan import Block, Plan
from anynoise.generator.tables import Tables, spread_tables
from anynoise_backends import Array, Backend, HostArray, is_traced, to_host

_MOST_GENERATORS = 4096
_WIDEST_TRANSITION = 4096


class Mosaic(Generator):
    """A scene in which an integer map says which generator fills each pixel, each with its own noise.

    Parameters
    ----------
    labels : integer array (rows, columns)
    generators : sequence or mapping
        The two-dimensional generator for each label, at most 4096. One of another shape is rebuilt in the map's.
    transition : float
        The width in pixels, at most 4096, over which regions blend. Means blend by weights that sum to 1, and
        fluctuations by the roots of those weights, so the variance passes from one to the other
        without a dip.

    Examples
    --------
    >>> import numpy as np, anynoise as an
    >>> labels = np.arange(64)[None, :].repeat(32, axis=0) // 32
    >>> field, forest = (an.RowARMA(phi, 0.0, 1.0, phi, labels.shape) for phi in (0.5, 0.9))
    >>> an.Mosaic(labels, [field, forest], transition=8).sample(rng=0).shape
    (32, 64)
    """

    _static = ("labels", "transition")
    labels: Array
    generators: dict[int, Generator]
    transition: float

    def __init__(
        self, labels: ArrayLike, generators: Sequence[Generator] | Mapping[Any, Generator], transition: float = 0.0
    ) -> None:
        if is_traced(labels):
            raise TypeError("labels must be concrete, not traced: close over them")
        labels = to_host(labels)
        if labels.ndim != 2 or labels.dtype.kind not in "iub" or not labels.size:
            raise TypeError(f"labels must be a 2-D array of integers; got {labels.dtype} with shape {labels.shape}")
        transition = checks.number("transition", transition, checks.Range(0, _WIDEST_TRANSITION, "[]"))
        super().__init__(
            labels=labels, generators=_by_label(generators, labels), transition=transition, shape=labels.shape
        )

    def set_up(self, backend: Backend) -> Plan:
        xp, parts, labels = backend.xp, self.generators, to_host(self.labels)
        self._set(labels=checks.real("labels", labels.astype(int)))
        batch = checks.broadcast(**{f"label {label}": part.batch_shape for label, part in parts.items()})
        checks.fits_in_memory(backend, (2 * len(parts), *self.shape))
        shares = {label: backend.asarray(_share(labels == label, self.transition)) for label in parts}
        # A part is weighted whole by the root of its share, and the offset brings its mean to the share itself.
        offset = sum((share - share**0.5) * parts[label].expectation(backend) for label, share in shares.items())
        full = (*batch, *self.shape)
        tables = {
            "offset": xp.broadcast_to(offset, full),
            "weights": {str(label): xp.broadcast_to(share**0.5, full) for label, share in shares.items()},
            "parts": {
                str(label): spread_tables(backend, part.tables, part.batch_shape, batch)
                for label, part in parts.items()
            },
        }
        return Plan((sum(math.prod(part.noise_shape) for part in parts.values()),), tables, batch_shape=batch)

    @property
    def arguments(self) -> dict[str, Any]:
        return {**super().arguments, "labels": to_host(self.labels).astype(int)}

    def resized(self, shape: tuple[int, ...]) -> Self:
        if shape != self.shape:
            raise ValueError(f"a Mosaic has the shape of its labels, {self.shape}, and cannot be made {shape}")
        return self

    def expectation(self, backend: Backend) -> Array:
        weights = self.tables["weights"]
        means = (
            backend.asarray(weights[str(label)]) ** 2 * part.expectation(backend)
            for label, part in self.generators.items()
        )
        return backend.asarray(sum(means))

    def unit_tables(self, backend: Backend) -> Tables:
        parts = {
            str(label): spread_tables(
                backend, part.unit_tables(part.set_up_backend()), part.batch_shape, self.batch_shape
            )
            for label, part in self.generators.items()
        }
        return {**self.tables, "offset": 0 * self.tables["offset"], "parts": parts}

    def synthesize(self, block: Block) -> Array:
        backend, tables = block.backend, block.tables
        scene, used = tables["offset"], 0
        for label, part in sorted(self.generators.items()):
            part_block = Block(backend, tables["parts"][str(label)], backend.part(block.source, used, part.noise_shape))
            scene = scene + tables["weights"][str(label)] * part.synthesize(part_block)
            used += math.prod(part.noise_shape)
        return scene


def _by_label(generators: Sequence[Generator] | Mapping[Any, Generator], labels: HostArray) -> dict[int, Generator]:
    """The checked generators in the order of their labels, each in the map's shape."""
    if not isinstance(generators, Mapping | list | tuple):
        raise TypeError(f"generators must be a list or a dict of generators; got {generators!r:.80}")
    checks.whole("the number of generators", len(generators), 0, _MOST_GENERATORS)
    pairs = generators.items() if isinstance(generators, Mapping) else enumerate(generators)
    given = {int(label): part for label, part in pairs}
    if missing := sorted(set(np.unique(labels).tolist()) - given.keys()):
        first = tuple(np.argwhere(labels == missing[0])[0].tolist())
        raise ValueError(f"label {missing[0]}, first at {first}, has no generator; there are ones for {sorted(given)}")
    for label, part in given.items():
        if not isinstance(part, Generator) or len(part.shape) != 2:
            raise TypeError(f"the generator for label {label} must make 2-D signals; got {part!r:.80}")
    return {label: given[label].resized(labels.shape) for label in sorted(given)}


def _share(region: HostArray, width: float) -> HostArray:
    """How much of each pixel belongs to the region, rising from 0 to 1 over ``width`` at its edge."""
    share, reach = region.astype(float), math.ceil(width / 2)
    if not reach:
        return share
    from scipy.ndimage import convolve1d

    window = np.cos(np.pi * np.clip(np.arange(-reach, reach + 1) / (width + 1), -0.5, 0.5)) ** 2
    for axis in (0, 1):
        share = convolve1d(share, window / window.sum(), axis, mode="nearest")
    return share
