"""The families of models that can be fitted, and a search's numbers as one of their members."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from anynoise.core import checks
from anynoise.fields.scattered.fitting.result import Family
from anynoise.models.anisotropic import Anisotropic
from anynoise.models.base import Model, as_model
from anynoise.models.classic import Gaussian, RationalQuadratic, Spherical, Stable
from anynoise.models.matern import Exponential, Matern
from anynoise_backends import HostArray

_NAMED: dict[str, Any] = {
    "matern": Matern,
    "exponential": Exponential,
    "gaussian": Gaussian,
    "spherical": Spherical,
    "stable": Stable,
    "rational-quadratic": RationalQuadratic,
}
_SHAPES = {Matern: (0.1, 1.0, 10.0), Stable: (0.2, 1.3, 2.0), RationalQuadratic: (0.05, 1.0, 100.0)}
"""The least, first and greatest value of the parameter that comes before the length."""
MOST_STRETCH = 6
"""Of each of the two numbers of a stretch, which are logarithms."""


class Members(NamedTuple):
    build: Callable[..., Model]
    """From the shape, if there is one, and the length."""
    shape: tuple[float, float, float] | None

    @classmethod
    def of(cls, family: Family, ndim: int, length: float) -> "Members":
        build: Any = family
        if isinstance(family, str):
            build = _NAMED[checks.choice("family", family.lower().replace("_", "-").replace("é", "e"), list(_NAMED))]
        advice = f"family must be one of {', '.join(_NAMED)}, or a function from a length to one isotropic model"
        if not callable(build):
            raise TypeError(f"{advice}; got {family!r:.80}")
        members = cls(build, _SHAPES.get(build))
        try:
            model = as_model("its result", members.at(length, members.shape[1] if members.shape else 0.0), ndim)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{advice}, and calling it with a length failed: {error}") from None
        if model.lag_axes or model.batch_shape:
            raise TypeError(f"{advice}; it gave {model!r}")
        return members

    def at(self, length: float, shape: float) -> Model:
        return self.build(min(shape, self.shape[2]), length) if self.shape else self.build(length)


def _principal(stretch: HostArray, ndim: int) -> tuple[HostArray, float]:
    """Scales whose product is 1, and an angle. Two numbers of 0 mean none, and no value of them is special."""
    if ndim == 3:
        return np.exp([*stretch, -stretch.sum()]), 0.0
    size = math.hypot(*stretch)
    return np.exp([size, -size]), math.atan2(stretch[1], stretch[0]) / 2


def stretch_of(scales: HostArray, angle: float) -> HostArray:
    """The inverse of `_principal`, for scales of any size."""
    logarithms = np.log(scales) - np.log(scales).mean()
    return logarithms[:2] if len(scales) == 3 else logarithms[0] * np.array([math.cos(2 * angle), math.sin(2 * angle)])


def unstretched(points: HostArray, stretch: HostArray) -> HostArray:
    """``points`` where the model that `stretched` gives is isotropic."""
    if not stretch.any():
        return points
    scales, angle = _principal(stretch, points.shape[1])
    cosine, sine = math.cos(angle), math.sin(angle)
    return (points @ np.array([[cosine, -sine], [sine, cosine]]) if angle else points) / scales


def stretched(model: Model, stretch: HostArray, ndim: int) -> Model:
    return Anisotropic(model, *_principal(stretch, ndim))


def elongation(stretch: HostArray, ndim: int) -> float:
    scales, _ = _principal(stretch, ndim)
    return float(scales.max() / scales.min())
