"""What was chosen for a series or a table, in plain lines."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from anynoise.lookalike.fitted import distribution_in_words
from anynoise.lookalike.series.column import Column
from anynoise.lookalike.series.model import Model
from anynoise.lookalike.series.spectrum.spectra import Spectra
from anynoise.lookalike.series.spectrum.split import SplitSpectra
from anynoise.numerics.calendar import DAY, YEAR
from anynoise_backends import HostArray

_MOST_LISTED = 6
_TIME_UNITS = (("year", YEAR), ("month", YEAR / 12), ("day", DAY), ("h", 3600.0), ("min", 60.0), ("s", 1.0))


def duration(seconds: float, digits: int = 4) -> str:
    name, unit = next((pair for pair in _TIME_UNITS if seconds >= pair[1]), _TIME_UNITS[-1])
    count = float(f"{seconds / unit:.{digits}g}")
    return f"{count:g} {name}{'s' * (len(name) > 3 or name == 'day') * (count != 1)}"


@dataclasses.dataclass(frozen=True)
class Words:
    """The variables' ``names``, and the length of a step."""

    names: Sequence[str]
    spacing: float
    in_seconds: bool

    def choices(self, model: Model, is_gaussian: bool) -> list[str]:
        variables = model.columns[: len(self.names)]
        lines = []
        for what, chosen in (
            ("trend: in the level", [column.courses.has_trend for column in variables]),
            ("gain: a trend in the spread", [column.courses.has_gain for column in variables]),
        ):
            if any(chosen):
                lines.append(f"{what}{self._of(chosen)}; it holds its last value beyond the record")
        if model.cycles:
            lines.append(f"cycles: {' and '.join(cycle.name for cycle in model.cycles)}, in the mean, spread and skew")
        memory = (
            f", and memory up to {self._lasting(model.spectra.bank.memories[-1])}"
            if model.spectra.bank.memories
            else ""
        )
        what = "spectra and cross-spectra" if len(self.names) > 1 else "spectrum"
        lines.append(f"{what}: as measured, {self._source(model.spectra)}{memory}")
        if model.fine is not None:
            lines.append("noise floor: the finest steps are alike at every level")
        if model.frequencies:
            lines.append(f"lines: {self._lines(np.array(model.frequencies) / self.spacing)}")
        if (bursty := model.bursts.variances.sum(1) > 0).any():
            lines.append(
                f"bursts: lasting about {self._lasting(model.bursts.memory())}{self._of(bursty.tolist(), 'in')}"
            )
        gates = model.columns[len(self.names) :]
        if spells := [
            self._spell(index, dry, gate) for (index, dry), gate in zip(model.gated.items(), gates, strict=True)
        ]:
            lines.append(f"spells: {_listed(spells)}")
        return [*lines, f"distribution: {'Gaussian' if is_gaussian else self._distributions(model)}"]

    def _source(self, spectra: Spectra) -> str:
        if not isinstance(spectra, SplitSpectra):
            return f"from {spectra.bank.lags} lag(s)"
        delays = f", with delays up to {self._lasting(spectra.longest_delay)}" if spectra.longest_delay >= 1 else ""
        return f"in coherence and phase at each frequency{delays}"

    def order(self, pairs: list[tuple[int, int]]) -> str:
        return "order: " + _listed([f"{self.names[low]} <= {self.names[high]}" for low, high in dict.fromkeys(pairs)])

    def _lines(self, frequencies: HostArray) -> str:
        if self.in_seconds and frequencies.max() < 0.1:
            return f"every {_listed([duration(1 / frequency) for frequency in frequencies])}"
        unit = "Hz" if self.in_seconds else "cycles per unit"
        return f"at {_listed([f'{frequency:.5g}' for frequency in frequencies])} {unit}"

    def _spell(self, index: int, dry: float, gate: Column) -> str:
        name = f"{self.names[index]} is " if len(self.names) > 1 else ""
        return f"{name}{dry:g} for {1 - np.nanmean(gate.values):.0%} of the time"

    def _distributions(self, model: Model) -> str:
        if len(self.names) == 1:
            return ("apart from the spells, " if model.gated else "") + distribution_in_words(
                model.columns[0].distribution
            )
        return "each variable's as measured, with its bounds and steps"

    def _lasting(self, steps: float) -> str:
        return duration(steps * self.spacing, 2) if self.in_seconds else f"{float(f'{steps:.2g}'):,.0f} step(s)"

    def _of(self, chosen: Sequence[bool], word: str = "of") -> str:
        names = [name for name, is_chosen in zip(self.names, chosen, strict=False) if is_chosen]
        return f" {word} {_listed(names)}" if len(self.names) > 1 else ""


def _listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more
