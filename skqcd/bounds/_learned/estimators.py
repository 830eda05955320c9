"""`WindowBounds` and `RollingBounds`: their parameters, and how they are fitted."""

from collections.abc import Hashable, Mapping
from typing import Any, cast

import numpy as np

from skqcd._baseline.baseline import Baseline
from skqcd._baseline.checks import BaselineSummary, check_baseline
from skqcd._baseline.rows import Rows
from skqcd._by_stream import joined, replaced
from skqcd._data.clock import Clock
from skqcd._data.times import read_period
from skqcd._mixed_family import ask, member_of
from skqcd._typing import Array
from skqcd._validation import check_integer, check_number
from skqcd.bounds._learned.blindness import check_sensitivity
from skqcd.bounds._learned.fitting import BaselineFit, learn
from skqcd.bounds._learned.records import STREAM, Plan
from skqcd.bounds._learned.repeats import Repeats
from skqcd.bounds._learned.scorer import LearnedScorer, members
from skqcd.bounds._learned.state import make_plan
from skqcd.bounds._scorer import Bounds, Fitted, Scorer, Spec
from skqcd.families import Family

_NAME = "RollingBounds' memory"
_USUAL_MEMORY, _LEAST_MEMORY, _MOST_MEMORY = 400, 10, 10**12


class LearnedBounds(Bounds):
    """Base class of window and rolling bounds, which differ only in their memory."""

    _takes_exposure = _takes_covariates = True
    min_shift: Any
    tolerance: Any

    def _fit(self, spec: Spec, baseline: Baseline) -> Fitted:
        plan = self._plan(spec, self._memory(baseline.clock))
        return self._learn(spec, plan, self._asked(spec), baseline)

    def _refit(
        self, spec: Spec, scorer: LearnedScorer, stream: int, baseline: Baseline
    ) -> Fitted:
        alone = spec._replace(family=member_of(spec.family, stream))
        place = np.array([stream])
        fitted = self._learn(alone, scorer.plan, self._asked(spec)[place], baseline)
        new = cast(LearnedScorer, fitted.scorer)
        centre = new.centre or new.learned.fork(True)
        for streams in (new.learned.streams, centre.streams):
            streams["anchor"] += scorer.timing.now
            streams["times"] += scorer.timing.now
        scorer = scorer.changed(
            family=spec.family,
            learned=scorer.learned.replaced(place, new.learned),
            centre=scorer.centre and scorer.centre.replaced(place, centre),
            repeats=replaced(scorer.repeats, place, new.repeats),
        )
        return Fitted(scorer, [one._replace(stream=stream) for one in fitted.findings])

    def _widen(self, spec: Spec, scorer: LearnedScorer) -> Scorer:
        """Fit the new streams on no values, which leaves them unwatched."""
        plan, learned = self._plan(spec, scorer.plan.memory), scorer.learned
        new = slice(scorer.n_streams, None)
        families = members(spec.family, len(spec.names))[new]
        asked = self._asked(spec)[new]
        x, n_covariates = np.full((2, len(asked)), np.nan), len(learned.effects.slopes)
        covariates = np.zeros((2, n_covariates)) if n_covariates else None
        rows = Rows(x, np.zeros(2, np.int64), covariates=covariates)
        blank = learn(plan, families, asked, rows, len(learned.season))
        has_centre = scorer.centre or any(family.squared for family in families)
        return scorer.changed(
            family=spec.family,
            plan=plan,
            learned=learned.joined(blank.learned),
            centre=(scorer.centre or learned).joined(blank.centre)
            if has_centre
            else None,
            repeats=joined([scorer.repeats, Repeats.of(x)]),
        )

    def _learn(
        self, spec: Spec, plan: Plan, asked: Array, baseline: Baseline
    ) -> Fitted:
        """Fit the streams of ``asked`` to the baseline, and then check the baseline."""
        rows, families = baseline.rows, members(spec.family, len(asked))
        least, cause = self._least_rows()
        if len(rows.x) < least:
            raise ValueError(
                f"{cause} needs a baseline of at least {least} rows; got "
                f"{len(rows.x)}. Give more rows, or a shorter window."
            )
        found = learn(plan, families, asked, rows, baseline.n_phases)
        centre = found.centre if any(one.squared for one in families) else None
        state = found.learned, centre, Repeats.of(rows.x), baseline.timing
        summary = _summary(spec.family, found, baseline, self._is_rolling)
        findings = check_baseline(summary)
        findings += check_sensitivity(
            summary, plan, found.learned, rows.phases, spec.clip, asked["min_shift"]
        )
        findings.sort(key=lambda finding: finding.stream)
        return Fitted(
            LearnedScorer(spec.family, plan, *state), findings, found.residuals
        )

    def _memory(self, clock: Clock) -> float:
        """Return the memory in rows; infinite if nothing is learned after the fit."""
        return np.inf

    def _plan(self, spec: Spec, memory: float) -> Plan:
        return make_plan(spec, memory)

    def _asked(self, spec: Spec) -> Array:
        """Return a `STREAM` for each stream, with what the user asked of it."""
        asked = np.zeros(len(spec.names), STREAM)
        asked["watched"] = (spec.is_asked & spec.is_covered).T
        by_name = isinstance(self.min_shift, Mapping) or isinstance(
            self.tolerance, Mapping
        )
        terms = [
            self._of_stream(name, spec.parents.get(name, name))
            for name in (spec.names if by_name else spec.names[:1])
        ]
        asked["min_shift"], asked["tolerance"], asked["tolerance_share"] = np.transpose(
            terms
        )
        return asked

    def _check(self) -> None:
        for name, read in (("min_shift", self._shift), ("tolerance", self._tolerance)):
            value = getattr(self, name)
            for one in value.values() if isinstance(value, Mapping) else [value]:
                read(one)

    def _of_stream(self, *names: Hashable) -> tuple[float, float, float]:
        """Return a stream's ``min_shift``, and its tolerance as amount and share.

        A parameter that is a dict is searched for each of ``names`` in turn.
        """

        def own(value: Any, default: float) -> Any:
            if not isinstance(value, Mapping):
                return value
            return next((value[name] for name in names if name in value), default)

        shift = self._shift(own(self.min_shift, 1))
        return shift, *self._tolerance(own(self.tolerance, 0))

    def _shift(self, value: Any) -> float:
        return check_number(f"{type(self).__name__}' min_shift", value, above=0)

    def _tolerance(self, value: Any) -> tuple[float, float]:
        is_share = isinstance(value, str) and value.rstrip().endswith("%")
        try:
            number = check_number("", float(value.rstrip()[:-1]) if is_share else value)
        except ValueError:
            number = -1
        if number < 0:
            raise ValueError(
                f"{type(self).__name__}' tolerance must be a number from 0 in the "
                f'data\'s units, a share such as "20%", or a dict of those by stream; '
                f"got {value!r}."
            )
        return (0.0, number / 100) if is_share else (number, 0.0)


class WindowBounds(LearnedBounds):
    """Bounds that are learned from a baseline, and then stay put. The default.

    The level, season and spread are fitted so that glitches and past incidents do not
    move them. Each stream is then watched for a lasting shift, by the paper's CUSUM
    between the laws in `laws_` and by the medians of its last 7 and 25 values. It is
    also watched for three kinds of jump: a value far from the expected one, a value far
    from the last few, and a step in their mean. The limits of the medians and jumps
    come from their peaks in the baseline, at the rarity of a false alarm.

    Parameters
    ----------
    window : int, optional
        The length in rows of the running mean by which the level's wandering is
        measured. By default it is ``16 / min_shift**2``, but at most a twelfth of the
        baseline, and never under 16.
    confidence : float, default=0.95
        The laws allow for an error in the fitted level, up to its interval at this
        confidence.
    min_shift : float, or dict by stream, default=1.0
        The smallest lasting shift that matters: standard deviations from the
        pre-change to the post-change law. A value under 1 is raised to the smallest
        that the rows learned from can support.
    tolerance : float, str, or dict by stream, default=0
        How far the level may move from what is expected with no alarm: an amount in
        the data's units, or a share such as ``"20%"``.

    Examples
    --------
    >>> import numpy as np
    >>> from skqcd import RobustCUSUM
    >>> baseline = np.random.default_rng(0).normal(10, 2, size=1000)
    >>> baseline[123] = 9999
    >>> detector = RobustCUSUM(bounds=WindowBounds(min_shift=0.5)).fit(baseline)
    >>> detector.laws_[["direction", "pre", "post"]].round(1)
      direction   pre  post
    0        up  10.0  11.0
    1      down   9.8   8.8
    """

    def __init__(
        self,
        window: int | None = None,
        confidence: float = 0.95,
        min_shift: Any = 1.0,
        tolerance: Any = 0,
    ) -> None:
        self.window = window
        self.confidence = confidence
        self.min_shift = min_shift
        self.tolerance = tolerance

    def _check(self) -> None:
        if self.window is not None:
            check_integer("WindowBounds' window", self.window, least=1)
        check_number("WindowBounds' confidence", self.confidence, above=0, below=1)
        super()._check()

    def _least_rows(self) -> tuple[int, str]:
        return 2 * (self.window or 0), f"window={self.window}"

    def _plan(self, spec: Spec, memory: float) -> Plan:
        return make_plan(spec, memory, self.window, self.confidence)


class RollingBounds(LearnedBounds):
    """`WindowBounds` that go on learning from the monitored rows.

    The laws for a row come from earlier rows alone. The level is a median of recent
    means, or a line through them: a short incident does not move it, and a new level
    becomes normal after half of ``memory``. What keeps recurring raises the stream's
    limits. A drift slower than ``memory`` is followed, and never reported.

    Parameters
    ----------
    memory : int, str or timedelta, optional
        How far back the level looks, in rows or as a span such as ``"7D"``. Spreads,
        peaks and the season look much further. By default 400 rows.
    min_shift : float, or dict by stream, default=1.0
        The smallest lasting shift that matters: standard deviations from the
        pre-change to the post-change law. A value under 1 is raised to the smallest
        that the rows learned from can support.
    tolerance : float, str, or dict by stream, default=0
        How far the level may move from what is expected with no alarm: an amount in
        the data's units, or a share such as ``"20%"``.

    Examples
    --------
    >>> import numpy as np
    >>> from skqcd import RobustCUSUM
    >>> x = np.random.default_rng(0).normal(size=1000) + 0.01 * np.arange(1000)
    >>> x[800:] += 6
    >>> detector = RobustCUSUM(bounds=RollingBounds()).fit(x[:500])
    >>> (detector.predict(x[500:]).onset_iloc + 500).tolist()
    [800]
    """

    _is_rolling = True

    def __init__(
        self, memory: Any = None, min_shift: Any = 1.0, tolerance: Any = 0
    ) -> None:
        self.memory = memory
        self.min_shift = min_shift
        self.tolerance = tolerance

    def _check(self) -> None:
        if self.memory is not None and (rows := read_period(_NAME, self.memory).rows):
            _check_rows(rows)
        super()._check()

    def _check_undated(self) -> None:
        self._memory(Clock())

    def _memory(self, clock: Clock) -> float:
        if self.memory is None:
            return _USUAL_MEMORY
        return _check_rows(clock.rows_in(read_period(_NAME, self.memory), _NAME))


def _check_rows(rows: int) -> int:
    if not _LEAST_MEMORY <= rows <= _MOST_MEMORY:
        raise ValueError(
            f"{_NAME} is {rows:,} row(s), but must be from {_LEAST_MEMORY} to "
            f"{_MOST_MEMORY:,}. With less, a change is normal before it can be seen; "
            "for bounds that never move, use WindowBounds."
        )
    return rows


def _summary(
    family: Family, found: BaselineFit, baseline: Baseline, is_rolling: bool
) -> BaselineSummary:
    given, exposure = baseline.rows.x, baseline.rows.exposure
    is_total = ask(family, lambda one: one.of_items == "total")
    if exposure is not None and np.any(is_total):
        given = np.where(is_total, np.round(given * exposure, 6), given)
    return BaselineSummary(
        family,
        given,
        baseline.places,
        found.residuals,
        found.aside,
        np.isfinite(given).sum(axis=0).astype(float),
        found.dispersion,
        baseline.check_seasons(found.residuals),
        baseline.calendar,
        baseline.days,
        is_robust=True,
        is_rolling=is_rolling,
    )
