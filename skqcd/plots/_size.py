"""How large episodes are: their grades of shading, and which is the largest."""

import numpy as np
import pandas as pd

from skqcd._basics.typing import Floats, Ints

_STEPS = 3, 10  # in standard deviations
_GRADES = "under 3 sd", "3 to 10 sd", "over 10 sd", None
UNKNOWN = _GRADES.index(None)
# An open episode has faded if its last rows keep under this share of its mean distance,
# and lie this many standard errors below its earlier ones.
_FADED, _CLEARLY = 0.25, 4.0


def sizes_of(episodes: pd.DataFrame) -> Floats:
    """In each episode's own direction. NaN where the table does not say.

    A dip within a large rise is far from what was expected, but is no large fall.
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
    return np.where(np.isnan(sizes), UNKNOWN, np.digitize(sizes, _STEPS))


def graded(label: str, grade: int) -> str:
    return label if grade == UNKNOWN else f"{label}, {_GRADES[grade]}"


def weights_of(episodes: pd.DataFrame, lengths: Floats) -> Floats:
    """What makes an episode the largest: the z-score of its mean, size × √length.

    By size alone, a lone spike would outrank a jump that lasts for days.
    """
    return np.nan_to_num(sizes_of(episodes), nan=1.0, posinf=1e100) * np.sqrt(lengths)


def ends_of(episodes: pd.DataFrame, n_rows: int) -> Ints:
    """The row after the last changed one."""
    return episodes.end_row.to_numpy(float, na_value=n_rows - 1).astype(np.int64) + 1


def weights_by_row(episodes: pd.DataFrame, n_rows: int) -> Floats:
    lengths = ends_of(episodes, n_rows) - episodes.onset_row.to_numpy(float)
    return weights_of(episodes, lengths)


def split_faded(
    episodes: pd.DataFrame, observed: pd.DataFrame, expected: pd.DataFrame
) -> pd.DataFrame:
    """With each open episode that has mostly passed cut in two, and marked ``faded``.

    A sensor that is back from a large fault, but not quite to its old level, is still
    in its episode. Its mean would tell of a large fault that goes on.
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
        # The values of a stream that is watched for its variance are not the episode's.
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


def _rows_before_fading(excess: Floats) -> int | None:
    n = int(np.cumsum(excess - _FADED * excess.mean()).argmax()) + 1
    if excess.mean() <= 0 or len(excess) - n < 3:
        return None
    noise = np.sqrt(np.mean(np.diff(excess) ** 2) / 2)
    fall = excess[:n].mean() - excess[n:].mean()
    return n if fall > _CLEARLY * noise / np.sqrt(len(excess) - n) else None
