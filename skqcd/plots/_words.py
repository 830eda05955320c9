"""What a plot says of its episodes, for someone who has a moment to read it."""

from collections.abc import Hashable, Iterable

import pandas as pd

from skqcd._basics.typing import Bools
from skqcd.plots._size import sizes_of, weights_by_row
from skqcd.plots._time_axis import written


def largest_episode(parts: pd.DataFrame, times: pd.Index) -> tuple[str, bool]:
    """Of one stream, and whether it goes on. ``parts`` come from `split_faded`."""
    if parts.empty:
        return "", False
    one = parts.iloc[int(weights_by_row(parts, len(times)).argmax())]
    onset, is_open = written(times, one.onset_row), bool(pd.isna(one.end_row))
    if is_open:
        text = f"still {one.direction} since {onset}"
    elif one.end_row == one.onset_row:
        text = f"{one.direction} at {onset}"
    else:
        end, day = written(times, one.end_row), onset.split()[0]
        is_same_day = isinstance(times, pd.DatetimeIndex) and end.startswith(f"{day} ")
        text = (
            f"{one.direction} from {onset} to {end.split()[1] if is_same_day else end}"
        )
    if pd.notna(one.observed):
        observed, expected = _told_apart(one.observed, one.expected)
        text += f": mean {observed}, expected {expected}"
    if one.faded:
        text += "; mostly back since"
    if n_others := len(parts) - parts.faded.sum() - 1:
        n_open = parts.end_row.isna().sum() - is_open - one.faded
        ongoing = f", {n_open:,} ongoing" if n_open else ""
        text += f" ({_count(n_others, 'other episode')}{ongoing})"
    return text[0].upper() + text[1:], is_open


def largest_of_all(episode: pd.Series, label: str, times: pd.Index, onset: int) -> str:
    [size] = sizes_of(episode.to_frame().T)
    amount = f" by {_figure(size, 2)} sd" if size < float("inf") else ""
    return f"Largest: {label}, {episode.direction}{amount} from {written(times, onset)}"


def count_of(is_open: Bools) -> str:
    if not len(is_open):
        return "No alarms"
    text, n_open = _count(len(is_open), "episode"), is_open.sum()
    if len(is_open) == 1:
        return text + (", ongoing" if n_open else ", ended")
    return text + (f", {n_open:,} ongoing" if n_open else ", all ended")


def headline(episodes: pd.DataFrame, shown: Iterable[Hashable]) -> str:
    """Of all streams, with a word for those that the plot does not name."""
    text = count_of(episodes.end_row.isna().to_numpy())
    if hidden := set(episodes.stream) - set(shown):
        text += f"; {_count(len(hidden), 'more stream')} had one"
    return text


def _count(n: int, thing: str) -> str:
    return f"{n:,} {thing}{'' if n == 1 else 's'}"


def _told_apart(a: float, b: float) -> tuple[str, str]:
    """Both to three figures, or as many more as show their difference."""
    digits = 3
    while digits < 12 and 0 < abs(a - b) < max(abs(a), abs(b)) * 10.0 ** (2 - digits):
        digits += 1
    return _figure(a, digits), _figure(b, digits)


def _figure(value: float, digits: int) -> str:
    is_whole = 10 ** (digits - 1) <= abs(value) < 1e12
    return f"{value:,.0f}" if is_whole else f"{value:,.{digits}g}"
