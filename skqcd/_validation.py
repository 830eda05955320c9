"""Check scalar parameters, and sizes that would take too much memory or time."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, NamedTuple

#: The most distinct values in a categorical column of a first table or a baseline.
MOST_CATEGORIES = 1000


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {options}; got {value!r}.")
    return value


def check_integer(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer, {least} or more; got {value!r}.")
    return int(value)


def check_number(
    name: str, value: Any, above: float = -math.inf, below: float | None = math.inf
) -> float:
    """Accept a real number strictly between two ends; ``below=None`` admits inf."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if above < number and (below is None or number < below):
            return number
    wanted = "a finite number" if below == math.inf else "a number"
    if above > -math.inf:
        wanted += f" above {above:g}"
    if below is not None and below < math.inf:
        wanted += f" and below {below:g}"
    raise ValueError(f"{name} must be {wanted}; got {value!r}.")


class Limit(NamedTuple):
    what: str
    most: int
    cure: str

    def check(self, size: float) -> None:
        if size > self.most:
            figure = f"{size:,}" if isinstance(size, int) else f"{size:,.0f}"
            raise ValueError(
                f"{self.what} is {figure}, above the limit of {self.most:,}. "
                f"{self.cure}"
            )


LISTED_MEMBERS = Limit(
    "The number of streams named in `subsets`",
    1_000_000,
    "Use max_affected, which covers every subset up to a size without listing them.",
)
LIVE_STARTS = Limit(
    "max_starts × streams × directions",
    250_000_000,
    "Lower max_starts, or split the streams between detectors.",
)
LAW_CELLS = Limit(
    "period × ages × streams × directions",
    50_000_000,
    "Resample to fewer rows per season, or split the streams between detectors.",
)
STATED_MEANS = Limit(
    "The number of means in ByAge or AnyOf",
    1_000_000,
    "Give fewer: ByAge's last mean holds from then on, and AnyOf needs only a few.",
)
RARE_EVENTS = Limit(
    "The number of rows that it takes counts this rare to give one unit of evidence",
    5_000_000,
    'Use threshold="bound", or add rows up and monitor their counts.',
)
SIMULATED_VALUES = Limit(
    "The work to simulate (rows per run × streams × directions)",
    100_000_000,
    'Use threshold="bound", which needs no simulation, or a smaller arl.',
)
SAVED_BYTES = Limit(
    "The unpacked size of the file in bytes",
    8 * 2**30,
    "Split the streams between detectors and save each on its own.",
)
