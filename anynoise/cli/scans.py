"""The options that choose a part of measured ultrasonic scans."""

from typing import Annotated, Any

import numpy as np

import anynoise as an
from anynoise.cli.options import span
from anynoise_backends import HostArray

Gate = Annotated[Any, span("The samples of each A-scan to use.")]
Positions = Annotated[Any, span("The positions along each line to use.")]


def cropped(
    scans: HostArray, gate: tuple[int, int] | None = None, positions: tuple[int, int] | None = None
) -> HostArray:
    if scans.ndim < 2:
        raise ValueError(f"measured scans must have a row for each signal; got shape {scans.shape}")
    if positions and not positions[0] < positions[1] <= scans.shape[-2]:
        raise ValueError(
            f"--positions must lie within the {scans.shape[-2]} of a line; got {positions[0]}:{positions[1]}"
        )
    if positions:
        scans = scans[..., slice(*positions), :]
    return np.asarray(an.ascan.gate(scans, *gate)) if gate else scans
