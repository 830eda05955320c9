"""The two detectors: their parameters, and what they mean."""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

from skqcd._monitor.base import BaseCUSUM
from skqcd.families import Family


class RobustCUSUM(BaseCUSUM):
    """One CUSUM per stream; the first to reach the threshold raises the alarm.

    Before a change, each stream's law may move freely inside its bounds. The
    evidence ``z[n]`` of a row is its log-likelihood ratio between the two least
    favourable laws (LFLs), and each stream keeps ``W[n] = max(W[n-1], 0) + z[n]``
    in each direction. This is the paper's τ_ss on one stream and τ_mc on several.
    Window and rolling bounds also watch for jumps, on the scale of the same statistic.

    Parameters
    ----------
    family : str, Family, or dict from column to either, default="gaussian"
        ``"gaussian"``, ``"poisson"``, ``"negative_binomial"``, ``"bernoulli"``,
        ``"binomial"``, ``"gamma"``, ``"gaussian_variance"``, or a
        `skqcd.families.Family`. A ``"categorical"`` column becomes a 0/1 stream for
        each common value, and one for all others. ``"auto"`` chooses for each column
        from the baseline; `families_` shows how. A dict leaves the rest Gaussian.
    bounds : WindowBounds, RollingBounds, SigmaBounds or KnownBounds, optional
        What counts as normal. None means ``WindowBounds()``: what the baseline showed.
    direction : {"both", "up", "down"}, or dict from stream to one, default="both"
        A dict leaves the rest at ``"both"``. `KnownBounds` take theirs from the order
        of ``pre`` and ``post``.
    period : int, str or timedelta, or a list of those, optional
        The length of the season, in rows or as a span such as ``"1D"`` or ``"1Y"``.
        With timestamps, a row's phase comes from the calendar. In a list such as
        ``["7D", "1Y"]``, the first season has a level for each phase, and each further
        one is a smooth curve. ``"auto"`` finds the seasons in the baseline, or none;
        `period_` shows which.
    arl : float, default=1000
        The average run length that is promised: the mean number of rows to a false
        alarm, over all streams together.
    threshold : "bound", "calibrated", float or callable, default="bound"
        ``"bound"`` is the paper's log(N × arl), for N choices of streams and their
        directions. It keeps the promise with room to spare. ``"calibrated"`` just meets
        it under the LFLs, and detects lasting shifts sooner. It is calibrated once, at
        `fit`, even under `RollingBounds`. A callable gets the 0-based row.
    after_alarm : {"hold", "restart", "stop", "refit"}, default="hold"
        ``"hold"`` silences the named streams until they are back to normal, so a
        lasting change is one alarm; with window or rolling bounds, or `AnyOf`, a move
        of as far again is another. ``"restart"`` sets the statistic to zero, though
        the filters of window and rolling bounds still wait for the change to end or
        grow. ``"stop"`` gives only the first alarm. ``"refit"`` learns a new baseline
        for the named streams from their next ``warmup`` values.
    identify : {"evidence", "argmax"}, default="evidence"
        ``"evidence"`` names each stream whose own evidence is convincing, and at
        least one. ``"argmax"`` is the paper's rule: the subset that maximises the
        statistic.
    identify_after : int, default=0
        Rows to look at after an alarm before its streams are final. The alarm is
        never delayed; its row in `alarms_` is revised.
    clip : float, optional
        A cap on one row's evidence from one stream. Below the threshold, it keeps a
        lone glitch from raising an alarm.
    warmup : int, default=100
        Rows taken as the baseline when there was no `fit`, and when refitting.
    max_starts : int, default=1000
        The most candidate onsets kept apart. It matters only where they pile up: for
        a function ``post(n, nu)``, whose law stops ageing there, and for pooled
        evidence that grows without an alarm. The cap keeps the promise.
    random_state : int or Generator, optional
        Seeds calibration by simulation. None is the same as 0.
    exposure : column name or position, or dict from stream to column, optional
        The population, trials or time at risk behind each count; for the Gaussian
        and gamma families, the number of items in each mean. It is not a stream.
        Positions, here and in ``covariates``, do not count a column of dates.
    covariates : list of column names or positions, optional
        Columns that explain the level, such as the weather. They are not streams.
    settle : int, str or timedelta, default=0
        `partial_fit` holds back its newest rows, so many or for such a span, and takes
        later values for them in place of the earlier. It needs timestamps, and has no
        effect on `fit`, `predict` and `fit_predict`.
    watch_missing : bool, default=False
        Give each watched column a further 0/1 stream, such as ``"age=missing"``, for
        a rise or a fall in its share of blanks.
    holidays : str, or list of str and dates, optional
        Dates, or a code such as ``"US"`` or ``"US-IL"`` for the ``holidays`` package.
        Rows on those days, by the local clock, are neither learned from nor alarmed
        on. A fault that begins and ends on a holiday is not seen.
    peers : bool, default=False
        Whether the streams, five or more, share one common movement. Each is then
        judged on what that leaves, and the movement is the stream ``"(all)"``.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=400)
    >>> x[300:] += 2
    >>> detector = RobustCUSUM().fit(x[:200])
    >>> detector.predict(x[200:])[["ilocs", "onset_iloc", "direction"]]
       ilocs  onset_iloc direction
    0    106          99        up

    References
    ----------
    Hou, Bidkhori and Banerjee, *Robust Quickest Change Detection in Multi-Stream
    Non-Stationary Processes*.
    """


class MultiStreamCUSUM(BaseCUSUM):
    """Pools the evidence of streams that change together.

    The statistic is the largest sum of evidence over one start and one subset of
    streams: ``Ψ[n] = max over k and B of the sum of z[i, s], k ≤ i ≤ n, s in B``.
    This is the paper's τ_ms. It is exact, and the subsets are never listed.

    It takes every parameter of `RobustCUSUM`, and these two.

    Parameters
    ----------
    max_affected : int or "any", default=3
        The paper's K: the most streams whose evidence is pooled. More than K may
        change, and be named. ``"any"`` needs no K: it mixes over the share of the
        streams that change, as Xie and Siegmund do.
    subsets : list of lists of column names or positions, optional
        The subsets that may change, in place of ``max_affected``.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> counts = np.random.default_rng(0).poisson(4, size=(300, 5))
    >>> X = pd.DataFrame(counts, columns=list("abcde"))
    >>> X.loc[250:, ["b", "d"]] += 5
    >>> detector = MultiStreamCUSUM("poisson", identify_after=7).fit(X[:200])
    >>> detector.predict(X[200:])[["time", "onset_time", "streams"]]
       time  onset_time streams
    0   252         250  (b, d)

    References
    ----------
    Hou, Bidkhori and Banerjee, *Robust Quickest Change Detection in Multi-Stream
    Non-Stationary Processes*.
    """

    def __init__(
        self,
        family: str | Family | Mapping[Any, str | Family] = "gaussian",
        *,
        max_affected: int | str = 3,
        subsets: Collection[Collection[Hashable]] | None = None,
        bounds: Any = None,
        direction: str | Mapping[Any, str] = "both",
        period: Any = None,
        arl: float = 1000,
        threshold: str | float | Callable[[int], float] = "bound",
        after_alarm: str = "hold",
        identify: str = "evidence",
        identify_after: int = 0,
        clip: float | None = None,
        warmup: int = 100,
        max_starts: int = 1000,
        random_state: Any = None,
        exposure: Any = None,
        covariates: Any = None,
        settle: Any = 0,
        watch_missing: bool = False,
        holidays: Any = None,
        peers: bool = False,
    ) -> None:
        super().__init__(
            family,
            bounds=bounds,
            direction=direction,
            period=period,
            arl=arl,
            threshold=threshold,
            after_alarm=after_alarm,
            identify=identify,
            identify_after=identify_after,
            clip=clip,
            warmup=warmup,
            max_starts=max_starts,
            random_state=random_state,
            exposure=exposure,
            covariates=covariates,
            settle=settle,
            watch_missing=watch_missing,
            holidays=holidays,
            peers=peers,
        )
        self.max_affected = max_affected
        self.subsets = subsets
