"""What a plot says of its episodes, for someone who has a moment to read it."""

from collections.abc import Hashable, Iterable

import pandas as pd

from skqcd.plots._time_axis import written


def latest_episode(episodes: pd.DataFrame, times: pd.Index) -> str:
    """Of one stream. One that lasts comes before any that is over."""
    if episodes.empty:
        return ""
    lasting = episodes[episodes.end_row.isna()]
    *_, last = (episodes if lasting.empty else lasting).itertuples()
    onset = written(times, last.onset_row)
    if not lasting.empty:
        text = f"still {last.direction} since {onset}"
    elif last.end_row == last.onset_row:
        text = f"{last.direction} at {onset}"
    else:
        text = f"{last.direction} from {onset} to {written(times, last.end_row)}"
    if pd.notna(last.observed):
        observed, expected = _told_apart(last.observed, last.expected)
        text += f": mean {observed}, expected {expected}"
    if len(episodes) > 1:
        text += f" (and {_count(len(episodes) - 1, 'other episode')})"
    return text[0].upper() + text[1:]


def headline(episodes: pd.DataFrame, shown: Iterable[Hashable]) -> str:
    """Of all streams, with a word for those that the plot does not name."""
    if episodes.empty:
        return "No alarms"
    n_lasting = episodes.end_row.isna().sum()
    text = _count(len(episodes), "episode")
    if len(episodes) == 1:
        text += ", ongoing" if n_lasting else ", ended"
    else:
        text += f", {n_lasting:,} ongoing" if n_lasting else ", all ended"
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
