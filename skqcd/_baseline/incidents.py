"""Find a baseline's glitches and incidents, using a robust median and spread."""

import numpy as np

from skqcd._typing import Bools, Floats

# A run is values over _UNUSUAL standard deviations out, at most _GAP rows apart.
_UNUSUAL, _GAP = 2.0, 4
_MOST_ASIDE = 0.3
_MANY = 256  # From this many values on, a partition is quicker than a sort.


def incidents(u: Floats, rank: int) -> Bools:
    """Flag the runs of standardised values that would alarm, unless they recur.

    A run recurs if the stream has ``rank`` runs that are at least half as heavy.
    """
    aside = np.zeros(u.shape, bool)
    stream, row = np.divmod(np.flatnonzero((abs(u) > _UNUSUAL).T), len(u))
    if not len(row):
        return aside
    is_new = np.append(True, (np.diff(stream) > 0) | (np.diff(row) > _GAP))
    begin = np.flatnonzero(is_new)
    first, last = row[begin], row[np.append(begin[1:], len(row)) - 1]
    mass = np.add.reduceat((u[row, stream] ** 2 - _UNUSUAL**2) / 2, begin)
    stream, least_mass = stream[begin], np.log(len(u)) + 7
    if not (mass > least_mass).any():
        return aside

    order = np.lexsort((-mass, stream))
    place = np.searchsorted(stream, stream) + rank - 1
    rival = order[np.minimum(place, len(order) - 1)]
    usual = np.where((place < len(order)) & (stream[rival] == stream), mass[rival], 0)

    # Autocorrelated rows carry less evidence than independent ones.
    near = np.nan_to_num(np.clip(u, -_UNUSUAL, _UNUSUAL))
    rho = np.einsum("is,is->s", near[1:], near[:-1])
    rho = np.clip(rho / np.maximum(np.einsum("is,is->s", near, near), 1e-300), 0, 0.99)
    alike = np.minimum(last - first + 1, ((1 + rho) / (1 - rho))[stream])
    would_alarm = mass / alike > least_mass
    is_incident, length = would_alarm & (mass > 2 * usual), last - first + 1
    # What fills much of the baseline is no incident either.
    total = np.bincount(stream, is_incident * length, u.shape[1])[stream]
    is_incident &= (total <= _MOST_ASIDE * len(u)) | (
        length < _MOST_ASIDE * len(u) / rank
    )
    for run in np.flatnonzero(is_incident):
        rows = slice(first[run], last[run] + 1), stream[run]
        size = np.nan_to_num(abs(u[rows]))
        # A glitch's neighbours may be a little unusual by chance.
        clear = np.flatnonzero(size > min(size.max() / 2, 2 * _UNUSUAL))
        between = slice(clear[0], clear[-1] + 1)
        is_unusual = size[between] > _UNUSUAL
        is_lasting = is_unusual.sum() >= len(is_unusual) / 2 + 3 or is_unusual.all()
        aside[rows][between if is_lasting else clear] = True
    return aside & np.isfinite(u)


def median(values: Floats) -> Floats:
    """Return the median along the first axis, ignoring NaN; NaN if all are NaN."""
    ordered = np.array(np.moveaxis(values, 0, -1), order="C")
    is_finite, length = np.isfinite(ordered), len(values)
    if length >= _MANY and is_finite.all():
        ordered.partition(length // 2)
        high = ordered[..., length // 2]
        low = ordered[..., : (length + 1) // 2].max(axis=-1)
        return low + (high - low) / 2
    ordered.sort()
    count = is_finite.sum(axis=-1, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, np.maximum(place, 0), axis=-1)[..., 0]
        for place in ((count - 1) // 2, np.minimum(count // 2, count - 1))
    )
    return low + (high - low) / 2


def usual_spread(residuals: Floats) -> Floats:
    """Return a standard deviation that is robust to outliers; 0 for a constant."""
    size = abs(residuals)
    spread = median(size) / 0.6745
    if (flat := spread == 0).any():  # Mostly one value: the others set the spread.
        size = size[:, flat]
        share = (size > 0).sum(axis=0) / np.isfinite(size).sum(axis=0)
        typical = median(np.where(size > 0, size, np.nan))
        spread[flat] = typical * np.sqrt(share)
    return np.nan_to_num(spread)
