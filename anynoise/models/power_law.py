"""Coloured noise."""

from typing import Annotated

from anynoise.core import checks
from anynoise.core.frozen import Frozen
from anynoise.core.types import ArrayLike, Positive, Real, Value
from anynoise_backends import Array, Backend
from anynoise_backends.portable.extremes import largest


class PowerLaw(Frozen):
    """A spectrum for `Spectral` that goes as ``1 / f^beta``, scaled to ``variance`` on the grid.

    It is flat below ``low_cutoff`` (cycles per unit), or else below the grid's lowest frequency. Pink
    noise has ``beta=1``, and brown noise 2.

    Parameters
    ----------
    beta, low_cutoff, variance : float or array

    Examples
    --------
    >>> import anynoise as an
    >>> an.Spectral(an.PowerLaw(1.0, low_cutoff=0.01), 4096).sample(8, rng=0).shape
    (8, 4096)
    """

    beta: Real
    low_cutoff: Annotated[Value, checks.NOT_NEGATIVE]
    variance: Positive

    def __init__(self, beta: ArrayLike, low_cutoff: ArrayLike = 0.0, variance: ArrayLike = 1.0) -> None:
        super().__init__(beta=beta, low_cutoff=low_cutoff, variance=variance)
        checks.broadcast(**{name: checks.shape_of(value) for name, value in self.arguments.items()})

    def relative_density(self, backend: Backend, f: Array, lowest: float, nyquist: float) -> Array:
        """The density at frequencies ``f`` (n,), scaled to a peak of 1 so that no power overflows."""
        xp = backend.xp
        below_nyquist = checks.Range(0, nyquist, "[]")
        cutoff = backend.asarray(
            checks.within("low_cutoff, which cannot exceed Nyquist,", self.low_cutoff, below_nyquist)
        )
        flat_below = xp.where(cutoff < lowest, lowest, cutoff)[..., None]
        exponent = -backend.asarray(self.beta)[..., None] * xp.log(xp.maximum(f, flat_below))
        return xp.exp(exponent - largest(xp, exponent)[..., None])
