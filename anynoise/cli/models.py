"""The options that describe a covariance model."""

import dataclasses
import inspect
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Annotated, Any

import anynoise as an
from anynoise.cli.options import Choice, number, numbers, plain
from anynoise.core import checks
from anynoise_backends import HostArray

MODELS: dict[str, Callable[..., an.Model | an.PowerLaw]] = {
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
_NOT_PARAMETERS = ("model", "nugget", "scales", "angles")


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

    def build(self) -> an.Model | an.PowerLaw:
        given = {name: value for name, value in vars(self).items() if value is not None and name not in _NOT_PARAMETERS}
        name = _first_that_takes(given) if self.model is None else _usual_spelling(self.model)
        if not _takes(name, given):
            raise ValueError(f"the {name} model takes {_flags(_parameters(name))}; got {_flags(given) or 'none'}")
        model = MODELS[name](**given)
        if isinstance(model, an.PowerLaw):
            if (self.nugget, self.scales, self.angles) != (None, None, None):
                raise ValueError("the power-law model takes no --nugget, --scales or --angles")
            return model
        if self.scales is not None or self.angles is not None:
            model = an.Anisotropic(model, () if self.scales is None else self.scales, self.angles or 0.0)
        return model if self.nugget is None else model + an.Nugget(self.nugget)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PsdOptions:
    """A table of a spectrum, and how it is meant."""

    psd: Annotated[Path | None, plain("A table of frequency and density, in place of a model.")] = None
    one_sided: Annotated[bool, plain("The table holds a series' whole power at f >= 0.", "--one-sided")] = False
    interpolation: Annotated[Choice, plain("Between the table's rows: linear or log.")] = "linear"

    def read(self, model: ModelOptions, **others: object) -> HostArray | None:
        """None if the model is meant. ``others`` are a command's further options that describe the table."""
        if self.psd is not None:
            if model != ModelOptions():
                raise ValueError("give --psd or a model, not both")
            return an.read(self.psd, time_column="none").values
        if self != PsdOptions() or any(value is not None for value in others.values()):
            names = ["one_sided", "interpolation", *others]
            raise ValueError(f"{_flags(names[:-1])} and {_flags(names[-1:])} describe a table; give --psd")
        return None


def _first_that_takes(given: Collection[str]) -> str:
    return next((name for name in MODELS if _takes(name, given)), "von-karman")


def _usual_spelling(name: str) -> str:
    """Case, hyphens and underscores make no difference."""
    by_letters = {known.replace("-", ""): known for known in MODELS}
    letters = name.lower().replace("-", "").replace("_", "")
    return checks.choice("model", by_letters.get(letters, name), list(MODELS))


def _parameters(model: str) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(MODELS[model]).parameters)


def _takes(model: str, given: Collection[str]) -> bool:
    parameters = _parameters(model)
    required = {name for name, parameter in parameters.items() if parameter.default is parameter.empty}
    return required <= set(given) <= parameters.keys()


def _flags(names: Iterable[str]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in names)
