"""Say where a baseline's rows are in the user's data, for messages."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from skqcd._typing import Bools, Ints
from skqcd.exceptions import first_few


class Places(NamedTuple):
    """Each row's place in the data, which may have had more rows, in another order."""

    positions: Ints
    dates: Ints | None = None  # local, in microseconds since 1970

    def at(self, rows: Bools) -> "Places":
        dates = None if self.dates is None else self.dates[rows]
        return Places(self.positions[rows], dates)

    def of_row(self, row: int) -> str:
        """Return "row 58", or its date if it has one."""
        return f"row {self._label(row)}" if self.dates is None else self._label(row)

    def of_spans(
        self, spans: Iterable[tuple[int, int]], most: int | None = None
    ) -> str:
        """Return "rows 3, 10 to 14", for each span's first and last row."""
        ends = [dict.fromkeys(map(self._label, span)) for span in spans]
        noun = "rows" if sum(map(len, ends)) > 1 else "row"
        labels = first_few([" to ".join(one) for one in ends], most or len(ends))
        if self.dates is None:
            return f"{noun} {labels}"
        return f"the {noun} dated {labels}"

    def _label(self, row: int) -> str:
        if self.dates is None:
            return str(self.positions[row])
        date = self.dates[row].astype("M8[us]")
        return str(np.datetime_as_string(date, unit="auto")).replace("T", " ")
