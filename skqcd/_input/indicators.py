"""The 0/1 streams that stand for a column's categories, and for its blanks."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Floats, Ints
from skqcd._input.categories import Labels

OTHER, MISSING = "other", "missing"


class Stream(NamedTuple):
    name: Hashable
    source: int  # among the columns that are watched
    #: A category's code, `OTHER` or `MISSING`; None for the column's own values.
    shows: float | str | None


def streams_of(
    name: Hashable, source: int, categories: Labels | None, watch_missing: bool
) -> list[Stream]:
    """The streams of one column."""
    streams = [Stream(name, source, None)]
    if categories is not None:
        streams = [
            Stream(f"{name}={_unlike_ours(label)}", source, code)
            for code, label in categories.items()
        ]
        streams.append(Stream(f"{name}={OTHER}", source, OTHER))
    if watch_missing:
        streams.append(Stream(f"{name}={MISSING}", source, MISSING))
    return streams


def _unlike_ours(label: str) -> str:
    return repr(label) if label in (OTHER, MISSING) else label


class Indicators(NamedTuple):
    """How the watched columns become streams. Positions are among the streams."""

    sources: Ints  # (streams,)
    categories: Ints
    codes: Floats  # of those
    others: Ints
    members: Ints  # for each of `categories`, the stream of its column's other values
    blanks: Ints

    @classmethod
    def of(cls, streams: Sequence[Stream]) -> "Indicators":
        shows = [stream.shows for stream in streams]
        other = {one.source: k for k, one in enumerate(streams) if one.shows == OTHER}
        categories = [k for k, one in enumerate(shows) if isinstance(one, float)]
        return cls(
            np.array([stream.source for stream in streams], np.int64),
            np.array(categories, np.int64),
            np.array([shows[k] for k in categories], float),
            np.array(list(other.values()), np.int64),
            np.array([other[streams[k].source] for k in categories], np.int64),
            np.flatnonzero([one == MISSING for one in shows]),
        )

    def fill(self, x: Floats) -> None:
        """Turn ``x``, in which each stream has its column's values, into the streams.

        An infinite value was kept out of the baseline, and so is not even a blank.
        """
        is_blank, is_void = np.isnan(x[:, self.blanks]), ~np.isfinite(x)
        is_void[:, self.blanks] &= ~is_blank
        is_hit = x[:, self.categories] == self.codes
        x[:, self.categories], x[:, self.others], x[:, self.blanks] = (
            is_hit,
            1,
            is_blank,
        )
        rows, hits = np.nonzero(is_hit)
        x[rows, self.members[hits]] = 0
        x[is_void] = np.nan
