"""Convert a monitor to plain data, and back. These keys are the file format.

Stream ``s`` in direction ``d`` is *lane* ``d × streams + s``, with up before down. At
size ``k`` it is *cell* ``k × lanes + lane``. Stated laws are (phases, ages, cells).
Learned ones have an array for each field of `STREAM` and `FILTERS`, streams first.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from skqcd._alarms.identification import ByArgmax, ByEvidence, Identification
from skqcd._alarms.policy import Crossing, OpenAlarm, Policy
from skqcd._baseline.checks import Finding
from skqcd._baseline.peers import Peers
from skqcd._baseline.regression import KNOTS, Effects
from skqcd._baseline.rows import Timing
from skqcd._cusum.records import COUNT, Cusums
from skqcd._cusum.statistic import Statistic
from skqcd._cusum.threshold import Calibration, Correction
from skqcd._data.clock import Clock
from skqcd._data.columns import Columns
from skqcd._io.records import (
    Data,
    from_data,
    from_fields,
    pick,
    require,
    to_data,
    to_fields,
)
from skqcd._monitor.monitor import Monitor
from skqcd._monitor.rule import choose_subsets, make_rule, make_spec
from skqcd._monitor.settings import Settings
from skqcd._monitor.warmup import StreamWarmups, Warmup
from skqcd._typing import Array
from skqcd.bounds._known import AnyOf
from skqcd.bounds._laws import Laws
from skqcd.bounds._learned.estimators import LearnedBounds
from skqcd.bounds._learned.records import FILTERS, STREAM
from skqcd.bounds._learned.repeats import Repeats
from skqcd.bounds._learned.scorer import LearnedScorer
from skqcd.bounds._learned.state import Learned
from skqcd.bounds._scorer import Scorer, Spec
from skqcd.bounds._stated import StatedScorer

_LAWS = ("pre", "post", "scale", "weight", "sign", "level", "centre", "n_sizes")
_HOLDS = ("release", "recovery", "held_age")


# The file calls warm-ups "recruits", held lanes "muted", and an identification an
# "inquiry".
def describe_monitor(monitor: Monitor | None) -> Data:
    if monitor is None:
        return {"model": None, "monitor": None, "recruits": [], "peers": None}
    rule, policy = monitor.rule, monitor.policy
    open_alarms = [
        to_data(alarm) | {"muted": held, "inquiry": _describe_identification(one)}
        for alarm, one, held in policy.open_alarms
    ]
    return {
        "model": {
            **_describe_scorer(monitor.scorer, rule.sizes.together),
            "threshold": rule.threshold,
            "calibration": rule.calibration and list(rule.calibration),
            "findings": [list(finding) for finding in monitor.findings],
        },
        "monitor": {
            "statistic": _describe_statistic(policy.statistic),
            "stopped": policy.stopped,
            "open_alarms": open_alarms,
        },
        "recruits": [
            [stream, warmup.joined()[0] if warmup.n_rows else None]
            for stream, warmup in monitor.warmups.by_stream.items()
        ],
        "peers": to_data(monitor.peers),
    }


def rebuild_monitor(
    data: Data, settings: Settings, columns: Columns, clock: Clock
) -> Monitor:
    n_phases, n_covariates = clock.n_phases, clock.n_terms + settings.peers
    if columns.covariates is not None:
        n_covariates += len(columns.covariates)
    stored, names = data["model"], columns.names
    subsets, learned = choose_subsets(settings, names), stored["learned"]
    spec, together = make_spec(settings, names, subsets), 1.0
    if learned is None:
        scorer: Scorer = _rebuild_stated(stored, settings, spec, n_phases)
    else:
        scorer = _rebuild_learned(learned, settings, spec, n_phases, n_covariates)
        together = float(learned["together"])
    correction = Correction.for_scorer(subsets, scorer, settings.arl)
    if learned is None:  # Only learned bounds store their height.
        scorer = scorer.with_height(correction.height)
    rule = replace(
        make_rule(settings, subsets, scorer, correction, together),
        threshold=float(stored["threshold"]),
        calibration=stored["calibration"] and Calibration(*stored["calibration"]),
    )
    findings = [Finding(*finding) for finding in stored["findings"]]
    peers = _rebuild_peers(data["peers"], columns, n_phases, n_covariates - 1)
    monitor = Monitor.start(settings, names, rule, scorer, findings, peers)
    monitor.policy = _rebuild_policy(data["monitor"], monitor.policy)
    monitor.warmups = StreamWarmups(
        {s: Warmup.of(x, None) for s, x in data["recruits"]}
    )
    for stream, x in data["recruits"]:
        has_phases = x is None or np.isin(x[:, 1], np.arange(n_phases)).all()
        if not (0 <= stream < len(names) and has_phases):
            raise ValueError("a stream that is warming up has an impossible place")
    return monitor


def _rebuild_peers(
    data: Data, columns: Columns, n_phases: int, n_covariates: int
) -> Peers | None:
    if columns.common is None:
        return None
    peers: Peers = from_data(data, Peers)
    rows = {"level": (n_phases,), "slopes": (n_covariates,)}
    for name, part in peers.model._asdict().items():
        require(part, (*rows.get(name, ()), len(columns.names)))
    if peers.common != columns.common:
        raise ValueError("the common movement has an impossible place")
    return peers


def _describe_scorer(scorer: Scorer, together: float) -> Data:
    """Return the data of a scorer of tabulated laws, or of learned bounds."""
    match scorer:
        case StatedScorer(Laws() as laws, exposure):
            return {"laws": pick(laws, *_LAWS), "exposure": exposure, "learned": None}
        case LearnedScorer():
            learned = {
                **pick(scorer.plan, "height", "memory"),
                "count": scorer.count,
                "timing": to_data(scorer.timing),
                "laws": _describe_state(scorer.learned),
                "centre": scorer.centre and _describe_state(scorer.centre),
                "repeats": to_data(scorer.repeats),
                "together": together,
            }
            return {"laws": None, "exposure": None, "learned": learned}
    # `encode` refuses any other scorer, but first names any function among the
    # parameters.
    return {"laws": scorer}


def _rebuild_stated(
    stored: Data, settings: Settings, spec: Spec, n_phases: int
) -> StatedScorer:
    laws = Laws(settings.family, *(stored["laws"][name] for name in _LAWS))
    n_streams = len(spec.names)
    n_cells = laws.n_sizes * n_streams * (2 if laws.n_lanes > n_streams else 1)
    require(laws.post, (n_phases, max(laws.n_ages, 1), n_cells))
    require(laws.pre, (n_phases, 1, n_cells))
    require(laws.weight, (n_cells,))
    require(laws.sign, (n_cells,), np.int64)
    has_far = isinstance(getattr(settings.bounds, "post", None), AnyOf)
    return StatedScorer(laws, stored["exposure"], spec.height * has_far)


def _rebuild_learned(
    data: Data, settings: Settings, spec: Spec, n_phases: int, n_covariates: int
) -> LearnedScorer:
    if not data["memory"] >= 10:
        raise ValueError("the memory is impossible")
    sizes = (len(spec.names), n_phases, n_covariates)
    repeats = from_data(data["repeats"], Repeats)
    bounds = cast(LearnedBounds, settings.bounds)
    return LearnedScorer(
        settings.family,
        bounds._plan(spec._replace(height=data["height"]), data["memory"]),
        _rebuild_state(data["laws"], *sizes),
        data["centre"] and _rebuild_state(data["centre"], *sizes),
        Repeats(*(require(one, sizes[:1]) for one in repeats)),
        from_data(data["timing"], Timing),
        int(data["count"]),
    )


def _describe_state(learned: Learned) -> Data:
    filters = learned.filters.T.copy().view(FILTERS)[:, 0]
    return {
        "streams": to_fields(learned.streams) | to_fields(filters),
        **pick(learned, "season", "variance"),
        "effects": learned.effects._asdict(),
    }


def _rebuild_state(
    data: Data, n_streams: int, n_phases: int, n_covariates: int
) -> Learned:
    shapes = {
        "greatest": (),
        "covariance": (n_covariates, n_covariates),
        "information": (len(KNOTS) if n_covariates else 0,),
    }
    effects: dict[str, Array] = {
        name: require(part, (*shapes.get(name, (n_covariates,)), n_streams))
        for name, part in data["effects"].items()
    }
    streams = from_fields(data["streams"], STREAM, n_streams)
    if np.isnan(streams["means"]).any():
        raise ValueError("a stream's level has impossible means")
    if not np.isin(streams["typical"], np.arange(n_phases)).all():
        raise ValueError("a stream's typical phase is impossible")
    n_variances = n_phases if len(data["variance"]) > 1 else 1
    filters = from_fields(data["streams"], FILTERS, n_streams).view(float)
    return Learned(
        streams,
        filters.reshape(n_streams, -1).T.copy(),
        require(data["season"], (n_phases, n_streams)),
        require(data["variance"], (n_variances, n_streams)),
        Effects(**effects),
    )


def _rebuild_policy(data: Data, fresh: Policy) -> Policy:
    """Return the saved policy. ``fresh``, a new one for this rule, gives the shapes."""

    def identification(stored: Data) -> Identification:
        if "statistic" in stored:
            return ByArgmax(_rebuild_statistic(stored["statistic"], fresh.statistic))
        return from_data(stored, ByEvidence)

    open_alarms = [
        OpenAlarm(
            from_data(one, Crossing), identification(one["inquiry"]), one["muted"]
        )
        for one in data["open_alarms"]
    ]
    statistic = _rebuild_statistic(data["statistic"], fresh.statistic)
    return Policy(fresh.options, statistic, open_alarms, data["stopped"])


def _describe_identification(identification: Identification) -> Data:
    if isinstance(identification, ByArgmax):
        return {"statistic": _describe_statistic(identification.statistic)}
    return to_data(identification)


def _describe_statistic(statistic: Statistic) -> Data:
    starts, detail = statistic.starts, statistic.holds.detail
    data = to_data(statistic.cusums) | pick(statistic.holds, *_HOLDS)
    data["holds"] = to_fields(detail) if detail.dtype.names else detail
    if starts is not None:
        live = slice(starts.counters[COUNT])
        data["steps"], data["start_rows"] = starts.steps[live], starts.rows[live]
        data["counters"] = starts.counters
    return data


def _rebuild_statistic(data: Data, fresh: Statistic) -> Statistic:
    def like(arrays: Data) -> Data:
        return {
            name: require(data[name], one.shape, one.dtype)
            for name, one in arrays.items()
        }

    blank, starts = fresh.holds.detail, fresh.starts
    if blank.dtype.names:
        detail = from_fields(data["holds"], blank.dtype, len(blank))
    else:
        detail = require(data["holds"], blank.shape)
    cusums = Cusums(**like(to_data(fresh.cusums)))
    holds = fresh.holds._replace(**like(pick(fresh.holds, *_HOLDS)), detail=detail)
    if not ((holds.held_age >= 0) & (holds.held_age < len(cusums.sums))).all():
        raise ValueError("a held stream has an impossible age")
    if starts is not None:
        counters = require(data["counters"], starts.counters.shape, np.int64)
        count = int(counters[COUNT])
        steps = require(data["steps"], (count, starts.steps.shape[1]))
        rows = require(data["start_rows"], (count,), np.int64)
        starts = starts._replace(steps=steps, rows=rows, counters=counters)
    return Statistic(fresh.subsets, fresh.sizes, cusums, holds, starts).fork()
