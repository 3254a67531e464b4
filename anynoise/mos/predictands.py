"""The real predictands (a) to (e) of the paper's section 5: functions from fields (..., n, p) to values (..., n)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from anynoise.core import checks
from anynoise.mos.limits import MOST_MEMBERS
from anynoise_backends import HostArray


def _first_three(fields: HostArray) -> HostArray:
    if fields.shape[-1] < 3:
        raise ValueError(f"this predictand needs at least 3 fields; got {fields.shape[-1]}")
    return np.moveaxis(fields[..., :3], -1, 0)


@dataclass(frozen=True)
class Linear:
    """(a): ``v[t] = a v[t-1] + b |z1| + c |z2| + d |z3|``, started as if the past had been average.

    It ignores the fields' signs, so a method that is linear in them forecasts it no better than chance.
    ``Linear(1, 0, 0, 0)`` is persistence: a constant.

    Parameters
    ----------
    a : float
        The memory, from -1 to 1.
    b, c, d : float
        The weights of the first three fields.

    Examples
    --------
    >>> import numpy as np
    >>> from anynoise import mos
    >>> mos.Linear(d=10)(np.array([[1.0, -2.0, 3.0]]))
    array([33.])
    """

    a: float = 0.0
    b: float = 1.0
    c: float = 1.0
    d: float = 1.0

    def __call__(self, fields: HostArray) -> HostArray:
        from scipy.signal import lfilter

        a = checks.number("a", self.a, checks.CORRELATION)
        drive = np.tensordot([self.b, self.c, self.d], abs(_first_three(fields)), 1)
        past = drive.mean(-1, keepdims=True) * (a / (1 - a) if a < 1 else 0)
        return lfilter([1], [1, -a], drive, zi=past)[0]


@dataclass(frozen=True)
class Product:
    """(b): ``a |z1|^b |z2|^c |z3|^d``.

    Parameters
    ----------
    a : float
        The factor.
    b, c, d : float
        The powers of the first three fields.

    Examples
    --------
    >>> import numpy as np
    >>> from anynoise import mos
    >>> mos.Product(c=2)(np.array([[1.0, -2.0, 3.0]]))
    array([12.])
    """

    a: float = 1.0
    b: float = 1.0
    c: float = 1.0
    d: float = 1.0

    def __call__(self, fields: HostArray) -> HostArray:
        first, second, third = abs(_first_three(fields))
        return self.a * first**self.b * second**self.c * third**self.d


@dataclass(frozen=True)
class Ratio:
    """(c): ``a exp(-b z1) / (c + d |z2| + e |z3|)``.

    Parameters
    ----------
    a, b, c, d, e : float

    Examples
    --------
    >>> import numpy as np
    >>> from anynoise import mos
    >>> mos.Ratio(a=3)(np.array([[0.0, -2.0, 3.0]]))
    array([0.5])
    """

    a: float = 1.0
    b: float = 1.0
    c: float = 1.0
    d: float = 1.0
    e: float = 1.0

    def __call__(self, fields: HostArray) -> HostArray:
        first, second, third = _first_three(fields)
        return self.a * np.exp(-self.b * first) / (self.c + self.d * abs(second) + self.e * abs(third))


@dataclass(frozen=True)
class Climatology:
    """(d): the average of another predictand over an ensemble of the fields, of which the real ones are one.

    The true ensemble mean of a stationary field is a constant, which has no categories, so the ensemble is
    finite. The real fields explain 1 / ``members`` of its variance, so skill falls to chance as that grows.

    Parameters
    ----------
    predictand : callable
        From one member's fields (n, p) to its values (n,).
    members : int
        At most 100,000.

    Examples
    --------
    >>> import numpy as np
    >>> from anynoise import mos
    >>> ensemble = np.array([[[1.0, 1.0, 1.0]], [[1.0, 1.0, 3.0]]])
    >>> mos.Climatology(mos.Product(), members=2)(ensemble)
    array([2.])
    """

    predictand: Callable[[HostArray], HostArray] = Ratio()
    members: int = 4

    def __post_init__(self) -> None:
        checks.whole("members", self.members, 1, MOST_MEMBERS)

    def __call__(self, ensemble: HostArray) -> HostArray:
        return np.mean([self.predictand(member) for member in ensemble], axis=0)


@dataclass(frozen=True)
class InHouse:
    """(e): one of the fields, which is then no predictor. The last is at the end of the correlations' range.

    Parameters
    ----------
    index : int

    Examples
    --------
    >>> import numpy as np
    >>> from anynoise import mos
    >>> mos.InHouse(1)(np.array([[1.0, -2.0, 3.0]]))
    array([-2.])
    """

    index: int = -1

    def __call__(self, fields: HostArray) -> HostArray:
        if not -fields.shape[-1] <= self.index < fields.shape[-1] or fields.shape[-1] < 2:
            raise ValueError(f"index must name one of at least 2 fields; got {self.index} for {fields.shape[-1]}")
        return fields[..., self.index]
