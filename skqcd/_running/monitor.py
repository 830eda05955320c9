"""Fitted streams under watch: their rows go to the weigher, and on to the policy."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from skqcd._alarms.policy import Crossing, Policy
from skqcd._alarms.releases import Release, Scan
from skqcd._baseline.rows import Rows
from skqcd._evidence.statistic import Statistic
from skqcd._fitting.learning import relearn, widen
from skqcd._fitting.model import Model, Scorer
from skqcd._fitting.settings import Settings
from skqcd._kernels.state import AnyBlock
from skqcd._learned.scorer import LearnedScorer
from skqcd._learned.state import MEANS, SCORES
from skqcd._running.recruits import NO_RECRUITS, Recruits
from skqcd._typing import Bools, Floats
from skqcd.exceptions import DataWarning, warn


class Observer(Protocol):
    """Sees each block of rows before it is monitored, and is told how many were."""

    muted: Bools | None  # (rows, streams) of the block to come

    def most_rows(self, monitor: "Monitor") -> int: ...

    def begin(self, monitor: "Monitor", rows: Rows, first_row: int) -> Scan: ...

    def end(self, n_taken: int) -> None: ...


@dataclass(eq=False, slots=True)
class Notes:
    """What came of one block, beside its alarms."""

    block: AnyBlock | None = None
    releases: list[Release] = field(default_factory=list)
    relearned: list[int] = field(default_factory=list)  # streams


@dataclass(eq=False, slots=True)
class Monitor:
    """Taking rows changes it, so they go to a `fork`."""

    settings: Settings
    model: Model
    scorer: Scorer
    policy: Policy
    recruits: Recruits = NO_RECRUITS
    origin: "Monitor | None" = None  # what it is a fork of, until it takes rows

    @classmethod
    def of(cls, settings: Settings, model: Model, scorer: Scorer) -> "Monitor":
        return cls(settings, model, scorer, model.start(settings, scorer))

    def fork(self, n_rows: float) -> "Monitor":
        scorer, policy = self.scorer.fork(), self.policy.fork(n_rows)
        parts = self.settings, self.model, scorer, policy, self.recruits
        return Monitor(*parts, self.origin or self)

    def as_it_stands(self) -> "Monitor":
        """A monitor that will stay as this one is now."""
        origin = self.origin
        if (
            origin
            and origin.settings is self.settings
            and origin.recruits is self.recruits
        ):
            return origin
        twin = self.fork(math.inf)
        twin.origin = None
        return twin

    def restarted(self) -> "Monitor":
        """With all that has been learned, and a statistic of zero."""
        twin = Monitor.of(self.settings, self.model, self.scorer.restarted())
        if self.settings.is_rolling:
            twin.recruits = self.recruits
        return twin

    @property
    def n_streams(self) -> int:
        return self.model.subsets.n_streams

    @property
    def is_watched(self) -> Bools:
        """Which streams give evidence in some direction."""
        has_weight = self.scorer.is_watched.reshape(-1, self.n_streams).any(axis=0)
        return has_weight & self.model.subsets.covered()

    @property
    def values_to_warm_up(self) -> int:
        """What one stream needs, to be learned on its own."""
        return max(self.settings.warmup, 2 * self._n_phases)

    @property
    def _n_phases(self) -> int:
        assert isinstance(self.scorer, LearnedScorer)
        return len(self.scorer.learned.season)

    def take(
        self,
        rows: Rows,
        first_row: int,
        out: Floats,
        crossings: dict[int, Crossing],
        names: Sequence[Hashable],
        observer: Observer | None,
        notes: Notes | None = None,
    ) -> int:
        """Take rows up to the end of the block or the next change of course."""
        if self.recruits.by_stream:
            # A guess at its family is made one value before a stream is learned.
            needed = self.values_to_warm_up - (self.settings.types is not None)
            part = slice(self.recruits.rows_to_go(rows, needed))
            rows, out = rows.at(part), out[part]
        taken = self.scan(rows, first_row, out, crossings, observer, notes)
        if self.recruits.by_stream or self.policy.to_refit:
            self._recruit(rows.at(slice(taken)), names, notes or Notes())
        return taken

    def scan(
        self,
        rows: Rows,
        first_row: int,
        out: Floats,
        crossings: dict[int, Crossing],
        observer: Observer | None,
        notes: Notes | None = None,
    ) -> int:
        """`take`, for the streams that have their bounds."""
        scan: Scan = Statistic.advance
        if observer is not None:
            part = slice(observer.most_rows(self))
            rows, out = rows.at(part), out[part]
            scan = observer.begin(self, rows, first_row)
        self.origin, policy, taken = None, self.policy, len(rows.x)
        is_wanted = not policy.stopped or bool(policy.open_alarms)
        if isinstance(self.scorer, LearnedScorer):
            self.scorer.keeps = SCORES if notes is None else MEANS
            # What is expected is still told after a stop.
            is_wanted = is_wanted or notes is not None or observer is not None
        if is_wanted:
            may_pause = taken > 1 and self.settings.after_alarm in ("stop", "refit")
            before = self.scorer.fork() if may_pause else self.scorer
            thresholds = self.model.thresholds(first_row, taken)
            frame = self.settings.clip, thresholds, first_row, out
            block = self.scorer.weigh(rows, *frame)
            policy.releases = None if notes is None else notes.releases
            taken = policy.advance(block, crossings, scan)
            if taken < len(rows.x) and before is not self.scorer:
                # The weigher has run ahead of the policy.
                self.scorer = before
                block = self.scorer.weigh(rows.at(slice(taken)), *frame)
            if notes is not None:
                notes.block = block
        if observer is not None:
            observer.end(taken)
        return taken

    def _recruit(self, rows: Rows, names: Sequence[Hashable], notes: Notes) -> None:
        recruits = self.recruits.after(rows)
        for stream, is_named in self.policy.to_refit.items():
            recruits = (
                recruits.enlisted([stream]) if is_named else recruits.without(stream)
            )
        self.recruits = recruits
        self.policy.to_refit.clear()
        for stream in recruits.ready(self.values_to_warm_up):
            self._relearn(stream, names)
            if stream not in self.recruits.by_stream:
                notes.relearned.append(stream)

    def _relearn(self, stream: int, names: Sequence[Hashable]) -> None:
        assert isinstance(self.scorer, LearnedScorer)
        has_exposure = self.settings.exposure is not None
        baseline = self.recruits.baseline(
            stream, self._n_phases, has_exposure, self.settings.is_rolling
        )
        try:
            self.model, self.scorer = relearn(
                self.settings, self.model, self.scorer, stream, names, baseline
            )
        except ValueError as error:  # It would meet every later chunk too.
            self.recruits = self.recruits.enlisted([stream])
            warn(f"The warm-up of {names[stream]!r} starts again. {error}", DataWarning)
            return
        self.recruits, statistic = self.recruits.without(stream), self.policy.statistic
        if self.policy.terms.refits_singly:  # What the old laws made of it is void.
            lanes = list(range(stream, statistic.n_lanes, self.n_streams))
            statistic.let_go([stream])
            statistic.spend(lanes)

    def widened(self, names: Sequence[Hashable]) -> "Monitor":
        """For these streams, of which the last are new and have yet to warm up."""
        assert isinstance(self.scorer, LearnedScorer)
        settings = self.settings
        wider = Monitor.of(settings, *widen(settings, self.model, self.scorer, names))
        wider.policy = self.policy.widened(wider.policy, settings.max_starts)
        wider.recruits = self.recruits.enlisted(range(self.n_streams, len(names)))
        return wider
