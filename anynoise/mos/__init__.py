"""Preisendorfer's test bench for model output statistics (MOS) prediction methods.

Real primary fields give a real predictand. An imperfect model turns the fields into predictors, and an
imperfect observer sorts the predictand into categories, numbered from 0. A method is any object with
scikit-learn's ``fit`` and ``predict``; it learns the observer's categories from the model's predictors.
"""

from anynoise.mos.categories import Observer, categorise
from anynoise.mos.diagram import skill_diagram
from anynoise.mos.experiment import DataSet, Experiment
from anynoise.mos.forecast import ForecastModel, Prog
from anynoise.mos.methods import standard_methods
from anynoise.mos.predictands import Climatology, InHouse, Linear, Product, Ratio
from anynoise.mos.skill import class_errors, inherent_and_apparent, paired_test, score, sweep

__all__ = [
    "Climatology",
    "DataSet",
    "Experiment",
    "ForecastModel",
    "InHouse",
    "Linear",
    "Observer",
    "Product",
    "Prog",
    "Ratio",
    "categorise",
    "class_errors",
    "inherent_and_apparent",
    "paired_test",
    "score",
    "skill_diagram",
    "standard_methods",
    "sweep",
]
