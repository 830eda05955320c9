"""Fit many rows and streams into few cells, by their strongest and never their mean."""

import numpy as np

from skqcd._basics.typing import Floats, Ints

_MOST_COLUMNS = 800


def first_rows(n_rows: int) -> Ints:
    """The row on which each column of a heat map begins."""
    return np.arange(0, n_rows, -(-n_rows // _MOST_COLUMNS))


def first_streams(n_streams: int, n_own: int, n_shared: int) -> Ints:
    """The stream on which each band begins: some have their own, the rest share."""
    n_own = min(n_own, n_streams)
    n_shared = min(n_shared, n_streams - n_own)
    shared = np.linspace(n_own, n_streams, n_shared, endpoint=False)
    return np.append(np.arange(n_own), np.ceil(shared).astype(np.int64))


def strongest(signed: Floats, firsts: Ints, axis: int) -> Floats:
    """The value farthest from zero in each group. Groups begin at ``firsts``."""
    high = np.fmax.reduceat(signed, firsts, axis)
    low = np.fmin.reduceat(signed, firsts, axis)
    return np.where(high >= -low, high, low)


def by_stream(by_lane: Floats, sign: Ints, n_streams: int) -> Floats:
    """The stronger of each stream's directions, negative for a fall."""
    signed = by_lane * sign
    first, second = signed[:, :n_streams], signed[:, -n_streams:]
    return np.where(abs(first) >= abs(second), first, second)
