"""Grade episodes by size, split those that have faded, and describe them in titles."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from skqcd._typing import Bools, Floats, Ints
from skqcd.plots._axes import format_time

_GRADE_EDGES = 3, 10  # in standard deviations
_GRADES = "under 3 sd", "3 to 10 sd", "over 10 sd", None
UNKNOWN = _GRADES.index(None)
# An open episode has faded if its last rows keep under this share of its mean distance,
# and lie this many standard errors below its earlier ones.
_FADED_SHARE, _FADED_Z = 0.25, 4.0


def sizes_of(episodes: pd.DataFrame) -> Floats:
    """Return each episode's size in its own direction; NaN if the table has none.

    A dip within a large rise is far from what was expected, but is not a large fall.
    """
    if "size" not in episodes:
        return np.full(len(episodes), np.nan)
    sizes = abs(episodes["size"].to_numpy(float, na_value=np.nan))
    if not {"observed", "expected"} <= set(episodes):
        return sizes
    excess = (episodes.observed - episodes.expected).to_numpy(float, na_value=np.nan)
    is_up = (episodes.direction == "up").to_numpy(bool)
    return np.where(np.where(is_up, excess < 0, excess > 0), 0.0, sizes)


def grades_of(episodes: pd.DataFrame) -> Ints:
    sizes = sizes_of(episodes)
    return np.where(np.isnan(sizes), UNKNOWN, np.digitize(sizes, _GRADE_EDGES))


def grade_label(label: str, grade: int) -> str:
    return label if grade == UNKNOWN else f"{label}, {_GRADES[grade]}"


def weights_of(episodes: pd.DataFrame, lengths: Floats) -> Floats:
    """Return what ranks the episodes: the z-score of the mean, size × √length.

    By size alone, a lone spike would outrank a jump that lasts for days.
    """
    return np.nan_to_num(sizes_of(episodes), nan=1.0, posinf=1e100) * np.sqrt(lengths)


def ends_of(episodes: pd.DataFrame, n_rows: int) -> Ints:
    """Return the row after each episode's last changed one."""
    return episodes.end_row.to_numpy(float, na_value=n_rows - 1).astype(np.int64) + 1


def weights_by_row(episodes: pd.DataFrame, n_rows: int) -> Floats:
    lengths = ends_of(episodes, n_rows) - episodes.onset_row.to_numpy(float)
    return weights_of(episodes, lengths)


def split_faded(
    episodes: pd.DataFrame, observed: pd.DataFrame, expected: pd.DataFrame
) -> pd.DataFrame:
    """Split each open episode that has mostly passed, marking its head ``faded``.

    A sensor that is back from a large fault, but not quite to its old level, is still
    in its episode. The overall mean would suggest a large fault that goes on.
    """
    place = {name: k for k, name in enumerate(observed.columns)}
    parts = []
    for one in episodes.assign(size=sizes_of(episodes), faded=False).to_dict("records"):
        k, onset = place.get(one["stream"]), one["onset_row"]
        if k is None or pd.notna(one["end_row"]):
            parts.append(one)
            continue
        x, mean = (t.iloc[onset:, k].to_numpy(float) for t in (observed, expected))
        rows = np.flatnonzero(np.isfinite(x - mean))
        x, mean = x[rows], mean[rows]
        excess = (x - mean) * (1 if one["direction"] == "up" else -1)
        # If a stream is watched for its variance, the episode is not of these values.
        is_of_level = len(rows) > 0 and np.isclose(x.mean(), one["observed"])
        n = _rows_before_fading(excess) if is_of_level else None
        if n is None:
            parts.append(one)
            continue
        head = {"end_row": onset + rows[n - 1], "faded": True}
        tail = {"onset_row": onset + rows[n - 1] + 1}
        for own, part in (head, slice(n)), (tail, slice(n, None)):
            size = one["size"] * excess[part].mean() / excess.mean()
            means = {"observed": x[part].mean(), "expected": mean[part].mean()}
            parts.append(one | own | means | {"size": size})
    columns = list(dict.fromkeys([*episodes, "size", "faded"]))
    return pd.DataFrame(parts, columns=columns).astype({"end_row": "Int64"})


def stream_title(parts: pd.DataFrame, times: pd.Index) -> tuple[str, bool]:
    """Return a title for the largest of a stream's parts, and whether it is open.

    ``parts`` come from `split_faded`.
    """
    if parts.empty:
        return "", False
    one = parts.iloc[int(weights_by_row(parts, len(times)).argmax())]
    onset, is_open = format_time(times, one.onset_row), bool(pd.isna(one.end_row))
    if is_open:
        text = f"still {one.direction} since {onset}"
    elif one.end_row == one.onset_row:
        text = f"{one.direction} at {onset}"
    else:
        end, day = format_time(times, one.end_row), onset.split()[0]
        is_same_day = isinstance(times, pd.DatetimeIndex) and end.startswith(f"{day} ")
        end = end.split()[1] if is_same_day else end
        text = f"{one.direction} from {onset} to {end}"
    if pd.notna(one.observed):
        observed, expected = _format_pair(one.observed, one.expected)
        text += f": mean {observed}, expected {expected}"
    if one.faded:
        text += "; mostly back since"
    if n_others := len(parts) - parts.faded.sum() - 1:
        n_open = parts.end_row.isna().sum() - is_open - one.faded
        ongoing = f", {n_open:,} ongoing" if n_open else ""
        text += f" ({_pluralise(n_others, 'other episode')}{ongoing})"
    return text[0].upper() + text[1:], is_open


def largest_title(episode: pd.Series, label: str, times: pd.Index, onset: int) -> str:
    [size] = sizes_of(episode.to_frame().T)
    amount = f" by {format_number(size, 2)} sd" if size < float("inf") else ""
    start = format_time(times, onset)
    return f"Largest: {label}, {episode.direction}{amount} from {start}"


def count_title(is_open: Bools) -> str:
    if not len(is_open):
        return "No alarms"
    text, n_open = _pluralise(len(is_open), "episode"), is_open.sum()
    if len(is_open) == 1:
        return text + (", ongoing" if n_open else ", ended")
    return text + (f", {n_open:,} ongoing" if n_open else ", all ended")


def headline(episodes: pd.DataFrame, shown: Iterable[Hashable]) -> str:
    """Return a title that counts all episodes, and their streams not ``shown``."""
    text = count_title(episodes.end_row.isna().to_numpy())
    if hidden := set(episodes.stream) - set(shown):
        text += f"; {_pluralise(len(hidden), 'more stream')} had one"
    return text


def _rows_before_fading(excess: Floats) -> int | None:
    n = int(np.cumsum(excess - _FADED_SHARE * excess.mean()).argmax()) + 1
    if excess.mean() <= 0 or len(excess) - n < 3:
        return None
    noise = np.sqrt(np.mean(np.diff(excess) ** 2) / 2)
    fall = excess[:n].mean() - excess[n:].mean()
    return n if fall > _FADED_Z * noise / np.sqrt(len(excess) - n) else None


def _pluralise(n: int, thing: str) -> str:
    return f"{n:,} {thing}{'' if n == 1 else 's'}"


def _format_pair(a: float, b: float) -> tuple[str, str]:
    """Format both to three figures, or as many more as show their difference."""
    digits = 3
    while digits < 12 and 0 < abs(a - b) < max(abs(a), abs(b)) * 10.0 ** (2 - digits):
        digits += 1
    return format_number(a, digits), format_number(b, digits)


def format_number(value: float, digits: int) -> str:
    is_whole = 10 ** (digits - 1) <= abs(value) < 1e12
    return f"{value:,.0f}" if is_whole else f"{value:,.{digits}g}"
