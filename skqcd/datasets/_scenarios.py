"""Seeded streams whose level moves inside bounds, and then changes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skqcd._monitor.settings import read_family
from skqcd._typing import Floats, Ints
from skqcd._validation import check_choice, check_integer
from skqcd.bounds import ByAge, KnownBounds
from skqcd.families import Family


class Scenario(NamedTuple):
    """Generated data, with the truth about it."""

    #: The values, of shape (rows, streams).
    X: Floats
    #: 1 where a value comes after the change, with the same shape.
    y: Ints
    #: The first changed row, or None.
    onset: int | None
    #: The streams that change.
    affected: tuple[int, ...]
    #: The mean of the law behind each value.
    means: Floats
    #: The least favourable laws, for a detector's ``bounds``.
    bounds: KnownBounds


def make_change(
    scenario: str = "lfl",
    *,
    family: str | Family = "gaussian",
    n_rows: int = 100,
    n_streams: int = 1,
    onset: int | None = 50,
    affected: Sequence[int] = (0,),
    pre: tuple[float, float] = (0, 1),
    post: tuple[float, float] = (2, 3),
    period: int = 11,
    scale: float = 1.0,
    random_state: Any = None,
) -> Scenario:
    """Independent values whose mean rises from the range ``pre`` to the range ``post``.

    Parameters
    ----------
    scenario : {"lfl", "random", "periodic", "exploding"}, default="lfl"
        ``"lfl"`` stays at the top of ``pre``, then at the bottom of ``post``.
        ``"random"`` draws each mean uniformly from its range. ``"periodic"`` climbs
        through the range every ``period`` rows. ``"exploding"`` is at the LFL until
        the change, then grows through ``post`` for ``period`` rows and stays there.
    family : str or Family, default="gaussian"
    n_rows : int, default=100
    n_streams : int, default=1
    onset : int or None, default=50
        The first changed row; None for no change.
    affected : sequence of int, default=(0,)
        The streams that change.
    pre : (float, float), default=(0, 1)
        The lowest and the highest mean before the change.
    post : (float, float), default=(2, 3)
        The lowest and the highest mean after it.
    period : int, default=11
    scale : float, default=1.0
        As in `KnownBounds`.
    random_state : int or Generator, optional

    Examples
    --------
    >>> from skqcd import RobustCUSUM
    >>> data = make_change("random", n_streams=3, affected=[2], random_state=0)
    >>> RobustCUSUM(bounds=data.bounds).fit_predict(data.X).streams.tolist()
    [(2,)]
    """
    check_choice("scenario", scenario, ("lfl", "random", "periodic", "exploding"))
    law, rng = read_family(family), np.random.default_rng(random_state)
    shape = check_integer("n_rows", n_rows, 1), check_integer("n_streams", n_streams, 1)
    check_integer("period", period, least=2)
    _check_ranges(pre, post, law)
    y = _y_true(shape, onset, affected)

    rows = np.arange(n_rows)[:, None]
    bounds = KnownBounds(pre[1], post[0], scale)
    before: Any = pre[1]
    after: Any = post[0]
    if scenario == "random":
        before, after = rng.uniform(*pre, shape), rng.uniform(*post, shape)
    elif scenario == "periodic":
        before, after = (
            np.linspace(*ends, period)[rows % period] for ends in (pre, post)
        )
    elif scenario == "exploding":
        growth = np.linspace(*post, period)
        after = growth[np.clip(rows - (onset or 0), 0, period - 1)]
        bounds.post = ByAge(growth.tolist())
    means = np.where(y, after, before).astype(float)
    X = law.distribution(means, np.array(scale, float)).rvs(shape, random_state=rng)
    if law.squared:
        X = np.sqrt(X) * rng.choice([-1, 1], shape)
    changed = tuple(np.flatnonzero(y.any(axis=0)).tolist())
    return Scenario(X, y, onset, changed, means, bounds)


def _check_ranges(pre: Any, post: Any, family: Family) -> None:
    low, high = family.support
    if not (
        np.shape(pre) == np.shape(post) == (2,)
        and low <= pre[0] <= pre[1] < post[0] <= post[1] <= high
    ):
        raise ValueError(
            "pre and post must each be (lowest, highest), with post above pre, between "
            f"{low:g} and {high:g}; got {pre!r} and {post!r}."
        )


def _y_true(shape: tuple[int, int], onset: int | None, affected: Sequence[int]) -> Ints:
    y = np.zeros(shape, np.int64)
    if onset is not None:
        if check_integer("onset", onset, least=0) >= shape[0]:
            raise ValueError(f"onset must be below n_rows, or None; got {onset}.")
        if not set(affected) <= set(range(shape[1])):
            raise ValueError(
                f"affected must list streams below {shape[1]}; got {affected!r}."
            )
        y[onset:, list(affected)] = 1
    return y
