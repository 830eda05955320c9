"""Monitor fitted streams: rows go to the scorer, and its evidence to the policy."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skqcd._alarms.history import BlockResult
from skqcd._alarms.identification import PeerGroup
from skqcd._alarms.policy import Policy, PolicyOptions
from skqcd._baseline.checks import Finding, warn_of
from skqcd._baseline.peers import Peers, can_be_peer
from skqcd._baseline.rows import Rows
from skqcd._cusum.threshold import StoppingRule
from skqcd._data.outages import Outages
from skqcd._mixed_family import ask
from skqcd._monitor.rule import make_spec, widen_rule
from skqcd._monitor.settings import Settings
from skqcd._monitor.warmup import NO_WARMUPS, StreamWarmups
from skqcd._typing import Array, Bools
from skqcd.bounds._evidence import Block
from skqcd.bounds._scorer import Detail, Moves, Scorer
from skqcd.exceptions import DataWarning, warn

_TRACED_CELLS = 2**16  # rows × ages × cells that a trace lays out at once


@dataclass(eq=False, slots=True)
class Monitor:
    """A scorer, a stopping rule and a policy. Rows change it in place; see `fork`."""

    settings: Settings
    names: Sequence[Hashable]  # of the streams
    scorer: Scorer
    rule: StoppingRule
    policy: Policy
    findings: Sequence[Finding] = ()  # the problems found in the baseline
    warmups: StreamWarmups = NO_WARMUPS
    peers: Peers | None = None

    @classmethod
    def start(
        cls,
        settings: Settings,
        names: Sequence[Hashable],
        rule: StoppingRule,
        scorer: Scorer,
        findings: Sequence[Finding],
        peers: Peers | None,
    ) -> Self:
        """Return a monitor whose statistic is zero."""
        is_pooled = rule.subsets.is_pooled
        options = PolicyOptions(
            settings.after_alarm,
            settings.identify,
            settings.identify_after,
            math.log(len(scorer.sign) * settings.arl) if is_pooled else math.inf,
            settings.after_alarm == "refit" and scorer.refits_streams,
            peers
            and PeerGroup(
                peers.common, can_be_peer(settings.family, len(names), peers.common)
            ),
        )
        policy = Policy(options, rule.start(scorer), [])
        return cls(settings, names, scorer, rule, policy, findings, peers=peers)

    def update(self, rows: Rows, first_row: int, detail: Detail) -> BlockResult:
        """Monitor rows, feed the streams' own warm-ups, and return the result.

        It stops early at a row that changes which streams are watched.
        """
        if self.warmups.by_stream:
            # A stream's family is inferred one value before the stream is fitted.
            needed = self.values_to_warm_up - (self.settings.types is not None)
            rows = rows.at(slice(self.warmups.rows_to_go(rows, needed)))
        if detail.trace:
            n_cells = self.policy.statistic.cusums.sums.size
            rows = rows.at(slice(max(_TRACED_CELLS // n_cells, 1)))
        result = self.detect(rows, first_row, detail)
        if self.warmups.by_stream or result.decisions.to_refit:
            result.refitted = self._warm_up(result)
        return result

    def detect(self, rows: Rows, first_row: int, detail: Detail) -> BlockResult:
        """Score the rows, run the CUSUM and the policy, and return the result."""
        scorer, policy, n_rows = self.scorer, self.policy, len(rows.x)
        status = self.standing() if detail.trace else None
        may_pause = n_rows > 1 and self.settings.after_alarm in ("stop", "refit")
        before = scorer.fork() if may_pause else scorer
        was_exact = scorer.is_exact and not policy.statistic.is_thinned

        given, peers = rows, self.peers
        if peers is not None:
            rows, self.peers = peers.completed(given, self.settings.family)
        scores = scorer.score(rows, first_row, detail)
        block = self.rule.block(scores.evidence, first_row, n_rows, detail.statistic)
        decisions = policy.advance(block, detail)

        if (n_taken := decisions.n_rows) < n_rows:  # The scorer has run ahead.
            rows, self.scorer = rows.at(slice(n_taken)), before
            if peers is not None:
                _, self.peers = peers.completed(
                    given.at(slice(n_taken)), self.settings.family
                )
            scores = before.score(rows, first_row, detail)
            block = Block(
                scores.evidence,
                first_row,
                n_taken,
                block.thresholds[:n_taken],
                block.clip,
                block.alone,
                block.statistic[:n_taken],
            )
        if was_exact and policy.statistic.is_thinned:
            warn(
                "More than max_starts rows could be the onset, so some were dropped. "
                "From here on the statistic may be a little too low, which keeps the "
                "promise. Raise max_starts to keep it exact."
            )
        names, scorer, family = self.names, self.scorer, self.settings.family
        return BlockResult(
            first_row, rows, names, scorer, scores, block, decisions, (), family, status
        )

    def fork(self, n_rows: float) -> "Monitor":
        """Return an independent copy, with room for ``n_rows`` more rows."""
        settings, names, rule = self.settings, self.names, self.rule
        scorer, policy = self.scorer.fork(), self.policy.fork(n_rows)
        return Monitor(
            settings,
            names,
            scorer,
            rule,
            policy,
            self.findings,
            self.warmups,
            self.peers,
        )

    def restarted(self) -> "Monitor":
        """Return a monitor with all that has been learned, and a statistic of zero."""
        scorer = self.scorer.restarted()
        twin = Monitor.start(
            self.settings, self.names, self.rule, scorer, self.findings, self.peers
        )
        if self.settings.is_rolling:
            twin.warmups = self.warmups
        return twin

    def widened(self, settings: Settings, names: Sequence[Hashable]) -> "Monitor":
        """Return a monitor for these streams, of which any new ones are the last."""
        if len(names) == len(self.names):
            return replace(self, settings=settings, names=names)
        rule, scorer = widen_rule(settings, names, self.rule, self.scorer)
        peers = self.peers and self.peers.widened(len(names))
        wider = Monitor.start(settings, names, rule, scorer, self.findings, peers)
        wider.warmups = self.warmups.restarted(range(len(self.names), len(names)))
        if settings.direction == self.settings.direction:
            wider.policy = self.policy.widened(wider.policy, settings.max_starts)
            return wider
        warn(
            f"All streams were watched only {self.settings.direction}, but direction "
            "leaves out those that join, so they are watched both ways. The evidence "
            "starts afresh, and a stream in alarm will be reported again. Name them to "
            "avoid that.",
            DataWarning,
        )
        wider.policy.stopped = self.policy.stopped
        return wider

    def move_levels(self, moves: Moves) -> None:
        """Take the levels that lie ``moves`` from the streams' own as normal."""
        self.scorer = self.scorer.with_levels(moves)
        if self.peers is not None:
            is_squared = ask(self.settings.family, lambda one: one.squared)
            is_squared = np.broadcast_to(is_squared, len(self.names))[moves.streams]
            effect = np.where(is_squared, moves.centre, moves.effect)
            self.peers = self.peers.moved(moves.streams, effect, moves.factor)

    @property
    def is_watched(self) -> Bools:
        """By stream, whether it gives evidence in some direction."""
        has_weight = self.scorer.is_watched.reshape(-1, len(self.names)).any(axis=0)
        return has_weight & self.rule.subsets.covered()

    @property
    def is_over(self) -> bool:
        """Whether it has stopped, and no identification or warm-up is under way."""
        return self.policy.stopped and not (
            self.policy.open_alarms or self.warmups.by_stream
        )

    @property
    def values_to_warm_up(self) -> int:
        """The number of values that a stream needs to be fitted on its own."""
        return max(self.settings.warmup, 2 * self.scorer.shape[0])

    def standing(self) -> Array:
        """Return the states that do not depend on the latest values, or "watching"."""
        states = np.full(len(self.names), "watching", dtype=object)
        states[~self.is_watched] = "not watched"
        states[list(self.warmups.by_stream)] = "warming up"
        if self.policy.stopped:
            will_refit = self.settings.after_alarm == "refit"
            states[:] = "warming up" if will_refit else "stopped"
        return states

    def status(self, outages: Outages) -> Array:
        """Return each stream's state."""
        states, release = self.standing(), self.policy.statistic.holds.release
        is_free = states == "watching"
        states[is_free & release.reshape(-1, len(states)).any(axis=0)] = "in alarm"
        states[is_free & self.scorer.is_frozen] = "frozen"
        states[is_free & outages.is_overdue(len(states))] = "missing"
        return states

    def _warm_up(self, result: BlockResult) -> list[int]:
        """Gather the rows of streams that are warming up; return those now fitted."""
        warmups = self.warmups.after(result.rows)
        for stream, is_named in result.decisions.to_refit.items():
            if is_named:
                warmups = warmups.restarted([stream])
            else:
                warmups = warmups.without(stream)
        self.warmups = warmups
        return [s for s in warmups.ready(self.values_to_warm_up) if self._refit(s)]

    def _refit(self, stream: int) -> bool:
        """Fit one stream to its own warm-up, and return whether that worked."""
        settings, name = self.settings, self.names[stream]
        context = settings.exposure is not None, settings.is_rolling
        baseline = self.warmups.baseline(stream, self.scorer.shape[0], *context)
        spec = make_spec(settings, self.names, self.rule.subsets)
        try:
            peers, rows = self.peers, baseline.rows
            if peers is not None:
                peers, rows = peers.refitted(stream, rows, settings.family)
            self.scorer, findings, _ = settings.bounds._refit(
                spec, self.scorer, stream, baseline._replace(rows=rows)
            )
        except ValueError as error:  # If raised, it would recur on every later chunk.
            self.warmups = self.warmups.restarted([stream])
            warn(f"The warm-up of {name!r} starts again. {error}", DataWarning)
            return False
        self.peers = peers
        warn_of(list(findings), self.names)
        others = [one for one in self.findings if one.stream != stream]
        self.findings = sorted([*findings, *others], key=lambda one: one.stream)
        self.warmups = self.warmups.without(stream)
        if self.policy.options.refits_singly:  # Drop the evidence under the old laws.
            self.policy.statistic.dismiss([stream])
        return True
