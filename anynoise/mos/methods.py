"""The three prediction methods that the paper names, from scikit-learn."""

from typing import Any, Protocol

from anynoise.core import checks
from anynoise.mos.limits import MOST_CATEGORIES


class Method(Protocol):
    """A prediction method, with scikit-learn's interface."""

    def fit(self, predictors: Any, categories: Any, /) -> object: ...

    def predict(self, predictors: Any, /) -> Any: ...


def standard_methods(classes: int = 3) -> dict[str, Method]:
    """Conditional probability, linear discriminant analysis and linear regression, by name.

    Parameters
    ----------
    classes : int
        Conditional probability is naive Bayes on this many ranges of each predictor, at most 1000.

    Examples
    --------
    >>> from anynoise import mos
    >>> list(mos.standard_methods())
    ['conditional probability', 'discriminant', 'linear regression']
    """
    checks.optional("sklearn", "mos")
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.linear_model import LinearRegression
    from sklearn.naive_bayes import CategoricalNB
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import KBinsDiscretizer

    ranges = KBinsDiscretizer(
        checks.whole("classes", classes, 2, MOST_CATEGORIES), encode="ordinal", quantile_method="linear"
    )
    return {
        "conditional probability": make_pipeline(ranges, CategoricalNB(min_categories=classes)),
        "discriminant": LinearDiscriminantAnalysis(),
        "linear regression": LinearRegression(),
    }
