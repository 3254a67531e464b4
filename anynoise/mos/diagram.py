"""The a0-a1 skill diagram."""

from typing import TYPE_CHECKING

import numpy as np

from anynoise.core import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


def skill_diagram(results: "DataFrame", ax: "Axes | None" = None) -> "Axes":
    """Plot each realisation's fractions of exact (a0) and one-off (a1) forecasts; better is down and right.

    Parameters
    ----------
    results : pandas.DataFrame
        From `score` or `inherent_and_apparent`. Apparent skills are drawn hollow.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Examples
    --------
    >>> import anynoise as an
    >>> from anynoise import mos
    >>> experiment = mos.Experiment(an.Multivariate.parametric(3, 0.5, 0.5, 0.5, length=90))
    >>> mos.skill_diagram(mos.score(experiment, rng=0)).get_xlabel()
    'a0: right category'
    """
    if ax is None:
        ax = checks.optional("matplotlib.figure", "plot").Figure(figsize=(5.5, 5), layout="constrained").subplots()
    for number, (method, rows) in enumerate(results.groupby("method", sort=False)):
        for skill, group in rows.groupby("skill", sort=False) if "skill" in rows else [("", rows)]:
            colour = f"C{number}"
            style = {"edgecolors": colour, "facecolors": "none" if skill == "apparent" else colour}
            ax.scatter(group["a0"], group["a1"], s=18, alpha=0.6, label=f"{method} {skill}".strip(), **style)
    categories = int(np.sum(results.columns.str.fullmatch(r"a\d+")))
    ax.plot([0, 1], [1, 0], color="0.6", linewidth=1)
    ax.plot(1 / categories, 2 * (categories - 1) / categories**2, "k+", markersize=12, label="random forecast")
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel="a0: right category", ylabel="a1: one category off")
    ax.legend(fontsize="small", loc="upper right")
    return ax
