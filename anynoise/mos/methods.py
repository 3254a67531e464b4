"""The three prediction methods that the paper names, from scikit-learn."""

from typing import Any

from anynoise.core import checks
from anynoise.mos.limits import MOST_CATEGORIES


def standard_methods(classes: int = 3) -> dict[str, Any]:
    """Conditional probability (naive Bayes on ``classes`` ranges of each predictor), discriminant and regression.

    There are at most 1000 classes.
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
