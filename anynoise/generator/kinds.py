"""What kind of signal a generator makes. Data that came with no generator passes None."""

from typing import Any


def core(generator: Any) -> Any:
    """The generator under any change of distribution."""
    return getattr(generator, "generator", generator)


def has_variables(generator: Any) -> bool:
    """Whether a signal is a table of (time, variable)."""
    return generator is not None and generator._axis_names()[-1] == "variable"
