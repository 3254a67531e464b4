"""Bridging a record's gaps, in the same way for the record and for trial runs."""

import numpy as np

from anynoise_backends import HostArray


class Gaps:
    """Where ``values`` is NaN."""

    def __init__(self, values: HostArray) -> None:
        present = np.flatnonzero(np.isfinite(values))
        self.missing = np.flatnonzero(np.isnan(values))
        after = np.searchsorted(present, self.missing)
        self._before, self._after = present[np.maximum(after - 1, 0)], present[np.minimum(after, len(present) - 1)]
        self._share = (self.missing - self._before) / np.maximum(self._after - self._before, 1) * (after > 0)

    def bridged(self, records: HostArray) -> HostArray:
        """With lines across the gaps along the last axis, and 0 for any other NaN."""
        records = np.where(np.isnan(records), 0, records)
        before, after = records[..., self._before], records[..., self._after]
        records[..., self.missing] = before + (after - before) * self._share
        return records
