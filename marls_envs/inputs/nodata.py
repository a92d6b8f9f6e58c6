"""The one rule for pixels that stand for no data although the raster does not declare them.

- NaN is no data.
- So, with a warning, are values of 1e20 or more in size, and one other value of -1 or less.
- So, with a warning, is a largest value such as 255 or 9999, if all the others are below 1. If they are
  merely far below it, it could be an amount: it gets a warning, and counts.
- Any other negative value is an error.
"""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from marls_envs.common.errors import InputError, warn
from marls_envs.common.files import PathLike
from marls_envs.common.wording import counted
from marls_envs.inputs.tables.cells import is_missing

_HUGE = 1e20
_HIGH_MARKERS = 255, 999, 9999, 32767, 65535, 99999, 2**31 - 1, 2**32 - 1


def pixel_value(cell: str) -> float:
    """The number in a cell of a raster in text, or NaN for `NA` and the like. Else a ValueError."""
    try:
        return float(cell)
    except ValueError:
        return math.nan if is_missing(cell) else float(cell.replace(",", ".").replace("\u2212", "-"))


class NoDataScan:
    """Applies the rule to a raster, whose rows it is shown in strips from the top.

    name: the raster's, for messages. complaint: what an error says that a negative value is.
    """

    def __init__(self, name: PathLike, complaint: str = "negative") -> None:
        self._name, self._complaint = name, complaint
        self._rows = 0
        self._markers: Counter[float] = Counter()
        self._low_marker = math.nan
        self._largest = self._second = 0.0
        self._n_largest = 0

    def amounts(self, strip: np.ndarray) -> np.ndarray:
        """Which pixels (rows, columns) are above 0 and hold data, unless they prove to be `high_marker`."""
        is_negative = (strip < 0) & (strip > -_HUGE)
        if math.isnan(self._low_marker) and (lowest := strip.min(initial=0, where=is_negative)) <= -1:
            self._low_marker = lowest
        if (is_wrong := is_negative & (strip != self._low_marker)).any():
            row, column = np.argwhere(is_wrong)[0]
            where = f"row {self._rows + row + 1}, column {column + 1}"
            cause = f"{where} is {strip[row, column]:g}, which is {self._complaint}"
            raise InputError.at(self._name, None, cause)
        is_marker = (strip < 0) | (strip >= _HUGE)
        self._markers.update(dict(zip(*np.unique(strip[is_marker], return_counts=True), strict=True)))
        self._rows += len(strip)
        is_amount = (strip > 0) & ~is_marker
        values = strip[is_amount]
        if (largest := values.max(initial=0)) > self._largest:
            self._second, self._largest, self._n_largest = self._largest, largest, 0
        self._second = values[values < self._largest].max(initial=self._second)
        self._n_largest += int(np.count_nonzero(values == self._largest))
        return is_amount

    @property
    def high_marker(self) -> float | None:
        """The value above 0 that means no data, if any. It is known only after the last strip."""
        return self._largest if self._largest in _HIGH_MARKERS and 0 < self._second < 1 else None

    def warn(self) -> None:
        """Say what was taken for no data, and what might have been."""
        markers = dict(self._markers)
        if self.high_marker is not None:
            markers[self.high_marker] = self._n_largest
        for value, count in markers.items():
            warn(f"{self._name}: {value:g} is taken to mean no data, in {counted(count, 'pixel')}")
        if self._largest in _HIGH_MARKERS and 1 <= self._second < self._largest / 2:
            warn(
                f"{self._name}: {self._largest:.0f} is far above its other values, and counts as it is. "
                "If it means no data, set that in the file"
            )
