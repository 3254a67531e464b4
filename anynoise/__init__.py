"""Exact, fast, reproducible correlated noise on NumPy, JAX and CuPy.

The public names are those in ``__all__`` here and in `anynoise.ascan`, `anynoise.background`,
`anynoise.estimate` and `anynoise.mos`. Every other module is private.
"""

from anynoise import ascan, background, estimate, mos
from anynoise._version import __version__
from anynoise.core.checks import AccuracyWarning, DataWarning
from anynoise.core.seeds import jax_key
from anynoise.files.read import read
from anynoise.files.record import load, regenerate
from anynoise.files.write import write
from anynoise.generators.ascan import AScan
from anynoise.generators.autoregressive import Autoregressive
from anynoise.generators.base import Generator
from anynoise.generators.circulant import Circulant, generate
from anynoise.generators.correlate import correlate
from anynoise.generators.layered import Layered
from anynoise.generators.mosaic import Mosaic
from anynoise.generators.moving_average import MovingAverage
from anynoise.generators.multivariate import Multivariate
from anynoise.generators.non_gaussian import NonGaussian
from anynoise.generators.ring import Ring
from anynoise.generators.row_arma import RowARMA
from anynoise.generators.spectral import Spectral
from anynoise.generators.white import normal
from anynoise.models.base import Model
from anynoise.models.classic import (
    DampedCosine,
    FractionalGaussian,
    Gaussian,
    Nugget,
    RationalQuadratic,
    Spherical,
    Stable,
)
from anynoise.models.composite import Anisotropic, Sum
from anynoise.models.correlations import Correlations
from anynoise.models.custom import Custom, Tabulated
from anynoise.models.matern import Exponential, Matern, VonKarman
from anynoise.models.power_law import PowerLaw
from anynoise.numerics.levinson import levinson
from anynoise.reports.report import report

__all__ = [
    "AScan",
    "AccuracyWarning",
    "Anisotropic",
    "Autoregressive",
    "Circulant",
    "Correlations",
    "Custom",
    "DampedCosine",
    "DataWarning",
    "Exponential",
    "FractionalGaussian",
    "Gaussian",
    "Generator",
    "Layered",
    "Matern",
    "Model",
    "Mosaic",
    "MovingAverage",
    "Multivariate",
    "NonGaussian",
    "Nugget",
    "PowerLaw",
    "RationalQuadratic",
    "Ring",
    "RowARMA",
    "Spectral",
    "Spherical",
    "Stable",
    "Sum",
    "Tabulated",
    "VonKarman",
    "__version__",
    "ascan",
    "background",
    "correlate",
    "estimate",
    "generate",
    "jax_key",
    "levinson",
    "load",
    "mos",
    "normal",
    "read",
    "regenerate",
    "report",
    "write",
]
