"""Fitted streams under watch: their rows go to the weigher, and on to the policy."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol

from skqcd._alarms.policy import Crossing, Policy, Witness
from skqcd._basics.typing import Bools, Floats
from skqcd._expected.rows import Rows
from skqcd._fitting.learning import relearn, widen
from skqcd._fitting.model import Model, Weigher
from skqcd._fitting.settings import Settings
from skqcd._learned.weigher import LearnedWeigher
from skqcd._running.recruits import NO_RECRUITS, Recruits
from skqcd.exceptions import DataWarning, warn


class Observer(Protocol):
    """Sees each block of rows before it is monitored, and is told how many were."""

    def most_rows(self, monitor: "Monitor") -> int: ...

    def begin(self, monitor: "Monitor", rows: Rows, first_row: int) -> Witness: ...

    def end(self, n_taken: int) -> None: ...


@dataclass(eq=False, slots=True)
class Monitor:
    """Taking rows changes it, so they go to a `fork`."""

    settings: Settings
    model: Model
    weigher: Weigher
    policy: Policy
    recruits: Recruits = NO_RECRUITS

    @classmethod
    def of(cls, settings: Settings, model: Model, weigher: Weigher) -> "Monitor":
        return cls(settings, model, weigher, model.start(settings, weigher))

    def fork(self, n_rows: float) -> "Monitor":
        weigher, policy = self.weigher.fork(), self.policy.fork(n_rows)
        return Monitor(self.settings, self.model, weigher, policy, self.recruits)

    def restarted(self) -> "Monitor":
        """With all that has been learned, and a statistic of zero."""
        twin = Monitor.of(self.settings, self.model, self.weigher.restarted())
        if self.settings.is_rolling:
            twin.recruits = self.recruits
        return twin

    @property
    def n_streams(self) -> int:
        return self.model.subsets.n_streams

    @property
    def is_watched(self) -> Bools:
        """Which streams give evidence in some direction."""
        has_weight = self.weigher.is_watched.reshape(-1, self.n_streams).any(axis=0)
        return has_weight & self.model.subsets.covered()

    @property
    def values_to_warm_up(self) -> int:
        """What one stream needs, to be learned on its own."""
        return max(self.settings.warmup, 2 * self._n_phases)

    @property
    def _n_phases(self) -> int:
        assert isinstance(self.weigher, LearnedWeigher)
        return len(self.weigher.learned.season)

    def take(
        self,
        rows: Rows,
        first_row: int,
        out: Floats,
        crossings: dict[int, Crossing],
        names: Sequence[Hashable],
        observer: Observer | None,
    ) -> int:
        """Take rows up to the end of the block or the next change of course."""
        witness = None
        if observer is not None:
            part = slice(observer.most_rows(self))
            rows, out = rows.at(part), out[part]
            witness = observer.begin(self, rows, first_row)
        policy, taken = self.policy, len(rows.x)
        if not policy.stopped or policy.open_alarms:
            may_pause = self.settings.after_alarm in ("stop", "refit")
            before = self.weigher.fork() if may_pause else self.weigher
            thresholds = self.model.thresholds(first_row, taken)
            frame = self.settings.clip, thresholds, first_row, out
            taken = policy.advance(self.weigher.weigh(rows, *frame), crossings, witness)
            if taken < len(rows.x) and before is not self.weigher:
                # The weigher has run ahead of the policy.
                self.weigher, rows = before, rows.at(slice(taken))
                self.weigher.weigh(rows, *frame)
        if observer is not None:
            observer.end(taken)
        if self.recruits.by_stream or policy.to_refit:
            self._recruit(rows, names)
        return taken

    def _recruit(self, rows: Rows, names: Sequence[Hashable]) -> None:
        recruits = self.recruits.after(rows)
        for stream, is_named in self.policy.to_refit.items():
            recruits = (
                recruits.enlisted([stream]) if is_named else recruits.without(stream)
            )
        self.recruits = recruits
        self.policy.to_refit.clear()
        for stream in recruits.ready(self.values_to_warm_up):
            self._relearn(stream, names)

    def _relearn(self, stream: int, names: Sequence[Hashable]) -> None:
        assert isinstance(self.weigher, LearnedWeigher)
        has_exposure = self.settings.exposure is not None
        baseline = self.recruits.baseline(
            stream, self._n_phases, has_exposure, self.settings.is_rolling
        )
        try:
            self.model, self.weigher = relearn(
                self.settings, self.model, self.weigher, stream, names, baseline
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
        assert isinstance(self.weigher, LearnedWeigher)
        settings = self.settings
        wider = Monitor.of(settings, *widen(settings, self.model, self.weigher, names))
        wider.policy = self.policy.widened(wider.policy, settings.max_starts)
        wider.recruits = self.recruits.enlisted(range(self.n_streams, len(names)))
        return wider
