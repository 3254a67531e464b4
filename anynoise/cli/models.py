"""The options that describe a covariance model."""

import dataclasses
import inspect
from typing import Annotated, Any

import anynoise as an
from anynoise.cli.options import number, numbers, plain
from anynoise.core import checks

MODELS: dict[str, Any] = {
    "von-karman": an.VonKarman,
    "matern": an.Matern,
    "exponential": an.Exponential,
    "gaussian": an.Gaussian,
    "spherical": an.Spherical,
    "stable": an.Stable,
    "rational-quadratic": an.RationalQuadratic,
    "damped-cosine": an.DampedCosine,
    "fractional-gaussian": an.FractionalGaussian,
    "nugget": an.Nugget,
    "power-law": an.PowerLaw,
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """A model and its parameters. Several values for one make a batch."""

    model: Annotated[str | None, plain(f"{', '.join(MODELS)}. By default the first that takes the options given.")] = (
        None
    )
    slope: Annotated[Any, numbers("Von Kármán: of the 1-D PSD; by default -5/3.")] = None
    corr_length: Annotated[Any, numbers("Von Kármán: the integral scale; by default 1.")] = None
    variance: Annotated[Any, numbers("By default 1.")] = None
    length: Annotated[Any, numbers("The other models' length.")] = None
    nu: Annotated[Any, numbers("Matérn: the smoothness.")] = None
    alpha: Annotated[Any, numbers("Stable and rational quadratic: the exponent.")] = None
    period: Annotated[Any, numbers("Damped cosine.")] = None
    hurst: Annotated[Any, numbers("Fractional Gaussian noise: the Hurst exponent.")] = None
    step: Annotated[Any, numbers("Fractional Gaussian noise: the increments' length.")] = None
    beta: Annotated[Any, numbers("Power law: 1 is pink, 2 brown.")] = None
    low_cutoff: Annotated[Any, numbers("Power law: the frequency below which it is flat.")] = None
    nugget: Annotated[float | None, number("The variance of added white noise.")] = None
    scales: Annotated[Any, numbers("Stretch the model along each axis.")] = None
    angles: Annotated[Any, numbers("Then turn it, in radians.")] = None

    def build(self) -> Any:
        given = {name: value for name, value in vars(self).items() if value is not None}
        name, nugget, scales, angles = (given.pop(key, None) for key in ("model", "nugget", "scales", "angles"))
        if name is None:
            fitting = (
                name for name, cls in MODELS.items() if _required(cls) <= given.keys() <= _parameters(cls).keys()
            )
            name = next(fitting, "von-karman")
        name = {key.replace("-", ""): key for key in MODELS}.get(name.lower().replace("-", "").replace("_", ""), name)
        cls = MODELS[checks.choice("model", name, list(MODELS))]
        if not _required(cls) <= given.keys() <= _parameters(cls).keys():
            raise ValueError(f"the {name} model takes {_flags(_parameters(cls))}; got {_flags(given) or 'none'}")
        model = cls(**given)
        if cls is an.PowerLaw and (nugget, scales, angles) != (None, None, None):
            raise ValueError("the power-law model takes no --nugget, --scales or --angles")
        if scales is not None or angles is not None:
            model = an.Anisotropic(model, () if scales is None else scales, angles or 0.0)
        return model if nugget is None else model + an.Nugget(nugget)


def _parameters(cls: type) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(cls).parameters)


def _required(cls: type) -> set[str]:
    return {name for name, parameter in _parameters(cls).items() if parameter.default is parameter.empty}


def _flags(names: Any) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in names)
