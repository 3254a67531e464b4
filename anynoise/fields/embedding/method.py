"""What the ways to factorise a covariance have in common."""

import abc
from typing import Any, NamedTuple

from anynoise.fields.embedding.accuracy import Errors
from anynoise.fields.embedding.domain import Domain
from anynoise.generator.tables import Tables, map_tables
from anynoise_backends import Array, Backend, HostArray, Noise


class Factor(NamedTuple):
    method: "Method"
    tables: Tables
    """For the domain's model, whose variance is near 1. The signals are linear in them."""
    errors: Errors


class Method(abc.ABC):
    """A linear map from white noise to a grid, fixed by sizes alone. Its tables come from the model."""

    @property
    @abc.abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The ``embedding`` and ``cutoff`` that name it."""

    @property
    @abc.abstractmethod
    def noise_shape(self) -> tuple[int, ...]: ...

    @abc.abstractmethod
    def factor(self, domain: Domain, tolerance: float) -> Factor: ...

    @abc.abstractmethod
    def model_steps(self) -> list[HostArray]:
        """The grid of lags at which `factor` reads the model."""

    @abc.abstractmethod
    def synthesize(self, backend: Backend, tables: Tables, constants: Tables, noise: Noise, out: Array | None) -> Array:
        """As a generator does, but ``noise`` may have an axis of further signals after the models'."""

    @abc.abstractmethod
    def covariance(self, backend: Backend, tables: Tables, steps: Array) -> Array:
        """What the tables deliver at whole ``steps`` (axes, ...), from a corner of the grid."""

    @abc.abstractmethod
    def standardised(self, backend: Backend, tables: Tables) -> Tables:
        """The tables for a variance of 1."""

    def constants(self) -> Tables:
        """NumPy arrays that `synthesize` needs and that no model changes."""
        return {}

    @property
    def signals_together(self) -> int:
        """The fewest signals that are worth reading the tables for."""
        return 1


def scaled(tables: Tables, factor: Array) -> Tables:
    """The tables of each model's signals times its ``factor``."""
    return map_tables(lambda table: table * factor[(..., *[None] * (table.ndim - factor.ndim))], tables)
