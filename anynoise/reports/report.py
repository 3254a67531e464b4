"""Gathering a report's figures."""

import dataclasses
from typing import Any

import numpy as np

from anynoise.core import checks
from anynoise.core.types import PathLike
from anynoise.reports import curves, sources
from anynoise.reports.curves import Curves
from anynoise.reports.extras import PROFILES, extras_of
from anynoise_backends import Array

ROLES = ("target", "generator", "sample", "measured")


@dataclasses.dataclass(frozen=True)
class Report:
    """Whether noise is what was asked for.

    Attributes
    ----------
    figures : dict
        For each statistic, its value as ``"target"``, ``"generator"``, ``"sample"`` and ``"measured"``,
        as far as those are known. ``str(report)`` is the same as a table.
    """

    title: str
    figures: dict[str, dict[str, float]]
    subject: sources.Subject = dataclasses.field(repr=False)
    signals: dict[str, Array] = dataclasses.field(repr=False)
    curves_along: dict[str, dict[str, Curves]] = dataclasses.field(repr=False)
    extras: dict[str, dict[str, Array]] = dataclasses.field(repr=False)

    def __str__(self) -> str:
        roles = [role for role in ROLES if any(role in row for row in self.figures.values())]
        width = max(map(len, self.figures))
        lines = [self.title, " " * width + "".join(f"{role:>12}" for role in roles)]
        for name, row in self.figures.items():
            lines.append(
                f"{name:<{width}}" + "".join(f"{row[role]:>12.4g}" if role in row else f"{'-':>12}" for role in roles)
            )
        return "\n".join(lines)

    def plot(self) -> Any:
        """The picture, as a Matplotlib figure."""
        from anynoise.reports.picture import draw

        return draw(self)

    def save(self, path: PathLike) -> None:
        """Write the picture, in the format of the extension."""
        from anynoise.reports.picture import save

        save(self, path)


def report(source: Any, against: Any = None, *, spacing: float | None = None, **read_options: Any) -> Report:
    """Compare noise with what was asked for, and with measured data.

    Parameters
    ----------
    source : path, Generator or array
        An output of `write`, a saved generator, or any data. At most four million values are looked at,
        and of a batch only the first model.
    against : path, array, or a pandas or xarray object, optional
    spacing : float, optional
        Where the source does not have its own.
    read_options
        For `read`, on the measured data.

    Examples
    --------
    >>> import anynoise as an
    >>> found = an.report(an.Circulant(an.Exponential(5.0, variance=2.0), 256))
    >>> {role: round(value, 1) for role, value in found.figures["variance"].items()}
    {'target': 2.0, 'generator': 2.0, 'sample': 2.0}
    """
    spacing = None if spacing is None else checks.number("spacing", spacing, checks.NOT_NEGATIVE)
    subject = sources.subject_of(source, spacing, read_options if against is None else {})
    generator, signals = subject.generator, {"sample": subject.signals}
    if not np.isfinite(subject.signals).any():
        raise ValueError("there are no values to report on")
    if generator is not None and subject.description.covariance is None:
        signals["generator"] = sources.simulate(generator, 1)
    steps = dict.fromkeys(ROLES, subject.spacing)
    if against is not None:
        data = sources.measured(against, read_options)
        signals["measured"] = sources.like(data.values, subject)
        if isinstance(data.spacing, float) and len(subject.spacing) == 1 and generator and generator.axes[0].spacing:
            steps["measured"] = (data.spacing,) if 0.01 < data.spacing / subject.spacing[0] < 100 else subject.spacing
    along = {name: _curves_along(subject, signals, axis, steps) for name, axis in _directions(subject).items()}
    extras = extras_of(subject, signals)
    return Report(_title(subject), _figures(subject, along, extras), subject, signals, along, extras)


def _title(subject: sources.Subject) -> str:
    generator, shape = subject.generator, "×".join(map(str, subject.signals.shape[1:]))
    seen = f"{len(subject.signals):,} of {subject.total:,} signals of {shape}"
    if generator is None:
        return seen
    asked = subject.description
    name = type(generator).__name__ + (f" of {asked.model!r}" if asked.model and asked.quantiles is None else "")
    return f"{name[:100]}: {seen}" + (", first model" if generator.batch_shape else "")


def _directions(subject: sources.Subject) -> dict[str, int]:
    """The axes to draw curves along: time where there is one, else the first and the last."""
    if subject.generator is None:
        return {"time": subject.signals.ndim - 2}
    names = [axis.name for axis in subject.generator.axes]
    return {name: names.index(name) for name in (["time"] if "time" in names else [names[0], names[-1]])}


def _curves_along(
    subject: sources.Subject, signals: dict[str, Array], axis: int, steps: dict[str, tuple[float, ...]]
) -> dict[str, Curves]:
    first_variable = (..., slice(0, 1)) if subject.has_variables else ...
    result = {
        role: curves.found(curves.lines_of(x[first_variable], axis + 1), steps[role][axis])
        for role, x in signals.items()
    }
    for role, exact in (("target", curves.target), ("generator", curves.delivered)):
        if (known := exact(subject.generator, axis, result["sample"], steps[role][axis])) is not None:
            result[role] = known
    return {role: result[role] for role in ROLES if role in result}


def _figures(
    subject: sources.Subject, along: dict[str, dict[str, Curves]], extras: dict[str, dict[str, Array]]
) -> dict[str, dict[str, float]]:
    first = next(iter(along.values()))
    which = " of the first variable" if subject.has_variables else ""
    figures = {
        f"mean{which}": {role: c.mean for role, c in first.items()},
        f"variance{which}": {role: float(c.acov[0]) for role, c in first.items()},
    }
    for name, by_role in along.items():
        suffix = f" along {name}" if len(along) > 1 else which
        figures[f"lag-1 correlation{suffix}"] = {
            role: float(c.correlation[1]) for role, c in by_role.items() if len(c.acov) > 1
        }
        figures[f"correlation length{suffix}"] = {role: c.corr_length() for role, c in by_role.items()}
    for name, found in extras.items():
        if name.startswith("lag"):
            figures[f"largest error in {name}"] = {
                role: float(abs(m - found["target"]).max()) for role, m in found.items()
            }
        elif name not in PROFILES:
            figures[f"{name}, mean"] = {role: float(values.mean()) for role, values in found.items()}
            figures[f"{name}, deviation"] = {role: float(values.std()) for role, values in found.items()}
    return figures
