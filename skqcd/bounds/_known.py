"""Least favourable laws that the user states."""

from collections.abc import Hashable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skqcd._baseline.baseline import Baseline
from skqcd._baseline.incidents import median
from skqcd._typing import Floats, Ints
from skqcd._validation import LAW_CELLS, STATED_MEANS
from skqcd.bounds._laws import AnyLaws, FunctionLaws, Laws
from skqcd.bounds._scorer import Bounds, Fitted, Spec
from skqcd.bounds._stated import StatedScorer
from skqcd.exceptions import listing, warn
from skqcd.families import Family


class ByAge(BaseEstimator):
    """Post-change means that depend on the age of the change.

    This is the paper's exploding process, for use as ``KnownBounds(post=...)``.

    Parameters
    ----------
    means : sequence
        The mean on the first changed row, on the second, and so on; the last holds
        from then on. Each is a number, one value per stream, or a table by phase.

    Examples
    --------
    >>> from skqcd import KnownBounds, RobustCUSUM
    >>> outbreak = KnownBounds(pre=1, post=ByAge([2, 4, 8]))
    >>> detector = RobustCUSUM("poisson", bounds=outbreak)
    >>> detector.fit_predict([1, 0, 1, 2, 5, 9])[["ilocs", "onset_iloc"]]
       ilocs  onset_iloc
    0      5           3
    """

    def __init__(self, means: Any) -> None:
        self.means = means


class AnyOf(BaseEstimator):
    """The change has one of these means, for use as ``KnownBounds(post=...)``.

    Each mean has its own CUSUM, and they share the false-alarm rate, which keeps the
    paper's guarantee. Means on both sides of ``pre`` watch both directions. A stream
    that is held after an alarm still reports a move of as far again.

    Parameters
    ----------
    means : sequence
        Each is a number, one value per stream, or a table by phase.

    Examples
    --------
    >>> from skqcd import KnownBounds, RobustCUSUM
    >>> detector = RobustCUSUM(bounds=KnownBounds(0, AnyOf([-4, -1, 1, 4])))
    >>> detector.fit_predict([0.3, -0.8, -5.1, 0.2])[["ilocs", "direction"]]
       ilocs direction
    0      2      down
    """

    def __init__(self, means: Any) -> None:
        self.means = means


class KnownBounds(Bounds):
    """The means of the least favourable laws, stated outright.

    Before the change the mean never passes ``pre``; after it, the mean is at
    ``post`` or beyond. A stream is watched upward if ``post`` is above ``pre``,
    and downward if it is below. No baseline is needed.

    Parameters
    ----------
    pre : float, array-like or callable
        A number; one value per stream (matched by name, if a Series or a dict); an
        array of shape (phases, streams), which repeats from the first monitored
        row; or ``pre(n)``, a function of the 0-based row that gives a number or one
        value per stream. An array moves on by one phase for each row that comes,
        unless the detector has a ``period`` and the rows have dates. Then give `fit`
        two cycles of dated rows, or those after a gap in the first may add no evidence.
    post : float, array-like, AnyOf, ByAge or callable
        As ``pre``, or `AnyOf`, or `ByAge`. The function is ``post(n, nu)``, for row
        ``n`` of a change that began at row ``nu``. It is far slower than `ByAge`.
        Functions cannot be calibrated or saved.
    scale : float or array-like, default=1.0
        The standard deviation (Gaussian), the dispersion (negative binomial) or the
        coefficient of variation (gamma). The other families ignore it. With an
        ``exposure``, the means and the Gaussian and gamma scales are those of one item.

    Examples
    --------
    >>> from skqcd import RobustCUSUM
    >>> detector = RobustCUSUM(bounds=KnownBounds(pre=1, post=2), arl=150)
    >>> detector.fit_predict([0.3, 1.1, 0.2, 3.4, 2.9, 3.6]).ilocs.tolist()
    [5]
    """

    _needs_baseline, _takes_exposure = False, True

    def __init__(self, pre: Any, post: Any, scale: Any = 1.0) -> None:
        self.pre = pre
        self.post = post
        self.scale = scale

    def _check(self) -> None:
        if isinstance(self.pre, ByAge | AnyOf):
            kind = type(self.pre).__name__
            raise ValueError(f"KnownBounds' pre cannot be {kind}; only post can.")
        if not isinstance(self.post, ByAge | AnyOf):
            return
        kind, means = type(self.post).__name__, self.post.means
        is_list = np.iterable(means) and isinstance(means, Sized)
        if isinstance(means, Mapping | str) or not is_list or not len(means):
            raise ValueError(
                f"{kind} needs a list of one or more means; got {means!r}."
            )
        STATED_MEANS.check(len(means))

    def _fit(self, spec: Spec, baseline: Baseline) -> Fitted:
        """Make a scorer of the stated laws. The data give only the usual exposure."""
        laws = self._laws(spec.family, spec.names, spec.most_ages)
        streams = np.arange(len(laws.sign)) % len(spec.names)
        if (~spec.is_asked[(laws.sign < 0) * 1, streams] & (laws.weight > 0)).any():
            warn(
                f"direction={spec.direction!r:.200} is ignored: it contradicts the "
                "order of KnownBounds' pre and post, which sets the direction. Leave "
                "it out."
            )
        if (usual := baseline.rows.exposure) is not None:
            usual = np.vstack([usual, np.full(len(spec.names), np.nan)])
            usual = np.nan_to_num(median(np.where(usual > 0, usual, np.nan)), nan=1.0)
        height = spec.height if isinstance(self.post, AnyOf) else 0.0
        return Fitted(StatedScorer.checked(laws, usual, height))

    def _laws(
        self, family: Family, names: Sequence[Hashable], most_ages: int
    ) -> AnyLaws:
        scale = _table("scale", self.scale, names, (0, np.inf))
        pre: Any = self.pre
        post: Any = self.post
        if not callable(pre):
            pre = _table("pre", pre, names, family.support)
        if not callable(post):
            means = post.means if isinstance(post, ByAge | AnyOf) else [post]
            LAW_CELLS.check(len(means) * len(names))
            post = [_table("post", mean, names, family.support) for mean in means]
        tables = [scale, *([] if callable(post) else post)]
        tables += [] if callable(pre) else [pre]
        n_phases = max(map(len, tables))
        if any(len(table) not in (1, n_phases) for table in tables):
            raise ValueError(
                "KnownBounds' tables differ in their number of phases: "
                f"{sorted(set(map(len, tables)) - {1})}. Give each the same season."
            )
        n_ages = most_ages if callable(post) else len(post)
        LAW_CELLS.check(n_phases * n_ages * len(names))

        stated = _Stated(family, tuple(names), pre, post, scale, n_ages)
        is_table = not callable(pre) and not callable(post)
        if isinstance(self.post, AnyOf):
            n_rows = n_phases if is_table else 1
            before, after = stated._means(0, n_rows, np.arange(n_rows))
            cells = Arrangement(after - before, names)
            stated, n_ages = replace(stated, cells=cells), 1
        if is_table:
            return stated(0, n_phases, np.arange(n_phases))
        if stated.cells is not None:
            return FunctionLaws(
                family, stated, n_phases, 1, cells.weight, cells.sign, cells.n_sizes
            )
        sign = stated.first_sign(n_phases)
        stated = replace(stated, sign=sign)
        return FunctionLaws(family, stated, n_phases, n_ages, np.ones(len(names)), sign)


class Arrangement:
    """The stated mean that each cell has, nearest to ``pre`` first on each side."""

    def __init__(self, shifts: Floats, names: Sequence[Hashable]) -> None:
        """Sort the means by ``shifts`` from ``pre``: (phases, means, streams)."""
        signs = side_of(shifts, names)
        is_two_sided = ((signs > 0).any(axis=0) & (signs < 0).any(axis=0)).any()
        sides = signs[:1]
        if is_two_sided:
            sides = np.array([[1], [-1]]) * np.ones_like(sides)
        distance = np.where(
            signs[:, None] == sides, abs(shifts).mean(axis=0)[:, None], np.inf
        )
        self.n_sizes = int(np.isfinite(distance).sum(axis=0).max())
        #: (sizes, directions, streams)
        self.choice = np.argsort(distance, axis=0, kind="stable")[: self.n_sizes]
        self.is_used = np.isfinite(np.take_along_axis(distance, self.choice, axis=0))
        self.sign = np.tile(sides.ravel(), self.n_sizes)
        self.weight = self.is_used.ravel().astype(float)

    def __call__(self, laws: Laws) -> Laws:
        """Return laws by cell, given laws with the means on the axis of ages."""
        n_streams = laws.post.shape[2]
        post = laws.post[:, self.choice, np.arange(n_streams)]
        post = np.where(self.is_used, post, laws.pre[:, None]).reshape(len(post), 1, -1)
        n_copies = len(self.sign) // n_streams
        pre, scale = np.tile(laws.pre, n_copies), np.tile(laws.scale, n_copies)
        return replace(
            laws,
            pre=pre,
            post=post,
            scale=scale,
            weight=self.weight,
            sign=self.sign,
            n_sizes=self.n_sizes,
        )


@dataclass(frozen=True, eq=False)
class _Stated:
    """A callable that tabulates the stated means for a run of rows."""

    family: Family
    names: tuple[Hashable, ...]
    pre: Any  # (phases, streams), or a function
    post: Any  # one such table for each age, or a function
    scale: Floats
    n_ages: int
    sign: Ints | None = None
    cells: Arrangement | None = None  # for `AnyOf`, whose means stand in for the ages

    def __call__(self, first: int, count: int, phases: Ints) -> Laws:
        pre, post = self._means(first, count, phases)
        scale = self.scale[phases % len(self.scale), None]
        if self.cells is not None:
            sign, by_stream = self.cells.sign, (-1, len(self.names))
            laws = self.cells(Laws(self.family, pre, post, scale, np.ones(0), sign))
            # A function must keep each mean on the side where it began.
            shifts = (laws.post - laws.pre).reshape(count, *by_stream)
            side_of(np.vstack([shifts, sign.reshape(1, *by_stream)]), self.names)
            return laws
        sign = self._sign(post - pre)
        return Laws(self.family, pre, post, scale, np.ones(len(sign)), sign)

    def first_sign(self, n_phases: int) -> Ints:
        """Return each stream's direction, calling the functions on few rows."""
        shift = np.zeros((1, 1, len(self.names)))
        for row in range(100):
            pre, post = self._means(row, 1, np.array([row % n_phases]))
            shift = np.where(shift.any(axis=1, keepdims=True), shift, post - pre)
            if shift.any(axis=1).all():
                break
        return self._sign(shift)

    def _means(self, first: int, count: int, phases: Ints) -> tuple[Floats, Floats]:
        rows, phases = range(first, first + count), np.broadcast_to(phases, count)
        if callable(self.pre):
            pre = self._values("pre", [self.pre(n) for n in rows])
        else:
            pre = self.pre[phases % len(self.pre)]
        if not callable(self.post):
            by_age = [table[phases % len(table)] for table in self.post]
            return pre[:, None], np.stack(by_age, axis=1)
        post = np.empty((count, self.n_ages, len(self.names)))
        for ages, n in zip(post, rows, strict=True):
            onsets = range(n, max(n - self.n_ages, -1), -1)
            values = self._values("post", [self.post(n, nu) for nu in onsets])
            ages[: len(values)], ages[len(values) :] = values, values[-1]
        return pre[:, None], post

    def _values(self, name: str, results: list[Any]) -> Floats:
        name, support = f"{name} function", self.family.support
        if all(isinstance(result, float | int) for result in results):
            return _table(name, np.array(results)[:, None], self.names, support)
        rows = [_table(name, result, self.names, support) for result in results]
        if any(len(row) > 1 for row in rows):
            raise ValueError(
                f"KnownBounds' {name} must give a number or one value per stream."
            )
        return np.vstack(rows)

    def _sign(self, shift: Floats) -> Ints:
        shifts = shift.reshape(-1, 1, len(self.names))
        if self.sign is not None:
            shifts = np.vstack([shifts, self.sign[None, None]])
        return side_of(shifts, self.names)[0]


def _table(
    name: str, value: Any, names: Sequence[Hashable], support: tuple[Any, Any]
) -> Floats:
    """Check stated values, and return them with the shape (phases, streams)."""
    name = f"KnownBounds' {name}"
    if hasattr(value, "keys"):
        labels = list(value.keys())
        if set(labels) == set(names):
            value = np.transpose([value[stream] for stream in names])
        elif isinstance(value, Mapping) or (
            labels != list(range(len(labels)))
            and list(names) != list(range(len(names)))
        ):
            raise ValueError(
                f"{name} is for the streams {listing(labels)}, but X has "
                f"{listing(names)}. Give one value for each column of X."
            )
    try:
        table = np.array(value, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers; got {value!r:.200}.") from error
    shape, table = table.shape, np.atleast_2d(table)
    if table.ndim > 2 or not table.size or table.shape[1] not in (1, len(names)):
        raise ValueError(
            f"{name} has shape {shape}, but X has {len(names)} stream(s). Give a "
            "number, one value per stream, or an array of shape (phases, streams); a "
            "season for all streams has shape (phases, 1)."
        )
    table, (low, high) = np.broadcast_to(table, (len(table), len(names))), support
    if not (inside := (table > low) & (table < high)).all():
        phase, stream = np.argwhere(~inside)[0]
        if np.ndim(low):  # The streams differ in their families.
            name, low, high = f"{name} for {names[stream]!r}", low[stream], high[stream]
        raise ValueError(
            f"{name} must lie strictly between {low:g} and {high:g}; got "
            f"{table[phase, stream]:g}."
        )
    return table


def side_of(shifts: Floats, names: Sequence[Hashable]) -> Ints:
    """Return +1 or -1 by mean and stream; refuse a mean that crosses ``pre``."""
    up, down = (shifts > 0).any(axis=0), (shifts < 0).any(axis=0)
    for wrong, problem in [
        (up & down, "lies above pre at some times and below it at others"),
        (~up & ~down, "equals pre"),
    ]:
        if wrong.any():
            streams = np.flatnonzero(wrong.any(axis=0)).tolist()
            raise ValueError(
                f"KnownBounds' post {problem} for the streams "
                f"{listing(names[s] for s in streams)}. Put it above pre to watch for "
                "a rise, or below to watch for a fall."
            )
    return np.where(up, 1, -1)
