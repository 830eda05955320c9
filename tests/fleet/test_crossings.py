"""A fleet equals its separate detectors, and both equal the batch, however they cross.

Each case draws its settings, its way of writing times and labels, and what happens
between its chunks. The reference is one call on a plain wide table for each group.
"""

import copy
import io
import os
import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from in_pieces import reopened
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from skqcd import Fleet, MultiStreamCUSUM, RollingBounds, SigmaBounds, WindowBounds

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")

N_CASES = int(os.environ.get("SKQCD_EXAMPLES", 150)) // 12
BASELINE, N_ROWS = 100, 170
GROUPS, STREAMS = [101, 2**60 + 1, 2**60 + 2], [7, 8]
CONTAINERS = [
    pd.DataFrame,
    lambda table: table.convert_dtypes(),
    lambda table: table.to_dict("records"),
    lambda table: pl.from_pandas(table),
    lambda table: pa.Table.from_pandas(table, preserve_index=False),
]
COPIES = [
    lambda one: one,
    copy.deepcopy,
    reopened,
    lambda one: pickle.loads(pickle.dumps(one)),
]


class Case:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        step, self.zone = (
            self.pick(["h", "D"]),
            self.pick([None, "Europe/Berlin", "America/Chicago"]),
        )
        # The clocks change within the rows, in the baseline or after it.
        day = {"America/Chicago": ["2025-03-09", "2025-11-02"]}.get(
            self.zone, ["2025-03-30", "2025-10-26"]
        )
        first = pd.Timestamp(self.pick(day)) - rng.integers(20, 150) * pd.Timedelta(
            1, step
        )
        self.times = pd.date_range(
            first, periods=N_ROWS, freq=step, tz=self.zone, name="t"
        )
        self.is_text, self.absent = self.pick([False, True]), self.pick([np.nan, 0])
        self.detector = MultiStreamCUSUM(
            self.pick(["poisson", "gaussian"]),
            bounds=self.pick([SigmaBounds(), WindowBounds(), RollingBounds(50)]),
            period={"h": "1D", "D": "7D"}[step],
            settle=self.pick([0, 3]),
            holidays=self.pick([None, self.times[[40, 125]].date]),
            warmup=BASELINE,
        )
        self.is_fitted = self.pick([False, True])
        self.tables = {group: self.counts() for group in GROUPS}
        self.marks = rng.random(N_ROWS) < self.pick([0, 0.2])
        self.marks[:BASELINE] = False
        self.mute = {
            "since": self.times[rng.integers(110, 140)],
            "until": self.times[145],
        }

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def counts(self):
        """Busy from 9 to 12 o'clock or on Mondays; one stream rises and one stops."""
        is_busy = self.times.hour.isin([9, 10, 11]) | (self.times.day_of_week == 0) & (
            self.times.freqstr == "D"
        )
        mean = np.outer(np.where(is_busy, 40, 8), [1, 1])
        mean[self.rng.integers(120, 150) :, 0] += 30
        mean[self.rng.integers(120, 150) :][:10, 1] = 0
        X = pd.DataFrame(self.rng.poisson(mean), self.times, STREAMS, float)
        X.iloc[[0, BASELINE - 1, BASELINE]] += (
            1  # So that both tables begin and end alike.
        )
        return X if self.absent == 0 else X.replace(0, np.nan)

    def chunks(self):
        cuts = self.rng.integers(BASELINE + 2 if self.is_fitted else 2, N_ROWS, 4)
        cuts = np.unique([*cuts, cuts[0] - 1, BASELINE * self.is_fitted, N_ROWS])
        return list(map(slice, cuts[:-1], cuts[1:]))

    def written(self, table, labels=()):
        """The table as some source might give it."""
        if self.is_text:
            table = table.assign(t=table.t.astype(str))
        for name in labels:
            kinds = [int, str, "category", *[float] * (name == "stream")]
            table = table.astype({name: self.pick(kinds)})
        if self.is_text and self.pick([False, True]):
            return pd.read_csv(io.StringIO(table.to_csv(index=False)))
        return self.pick(CONTAINERS)(table)

    def long(self, rows):
        parts = {
            g: X[rows].rename_axis(columns="stream").stack()
            for g, X in self.tables.items()
        }
        long = (
            pd.concat(parts, names=["group"]).rename("n").reset_index().query("n > 0")
        )
        long = long.sample(frac=1, random_state=self.rng)
        y = self.marks[self.times.get_indexer(long.t)]
        return self.written(long, ["group", "stream"]), y

    def y(self, group):
        """A value with no row in the long table cannot be marked."""
        return self.marks[:, None] & (self.tables[group].to_numpy() > 0)

    def wide(self, group, rows):
        table = self.tables[group][rows].rename(columns=str).reset_index()
        return self.written(table), self.y(group)[rows]

    def batch(self, group):
        X, detector = self.tables[group], clone(self.detector).set_params(settle=0)
        end = N_ROWS - self.detector.settle
        if self.is_fitted:
            detector.fit(X[:BASELINE]).mute(7, **self.mute)
            if not self.marks.any():
                assert same(
                    detector.predict(X[BASELINE:end]),
                    copy.copy(detector).update_predict(X[BASELINE:end]),
                )
            return detector.partial_fit(X[BASELINE:end], self.y(group)[BASELINE:end])
        return detector.partial_fit(X[:end], self.y(group)[:end])

    def live(self, monitor, rows_of, stream):
        if self.is_fitted:
            monitor.fit(rows_of(slice(BASELINE))[0])
            monitor.mute(stream(monitor), **self.mute)
        for rows in self.chunks():
            if (
                self.pick([False, True])
                and self.detector.settle
                and rows.stop - rows.start <= 3
            ):
                monitor.partial_fit(rows_of(rows)[0])  # The marks come late.
            monitor = self.pick(COPIES)(monitor.partial_fit(*rows_of(rows)))
        return monitor


def same(table, expected):
    def plain(one):
        one = one.drop(columns="group", errors="ignore").reset_index(drop=True)
        for name in one.filter(like="time"):
            one[name] = pd.to_datetime(one[name], utc=True).dt.as_unit("us")
        if "streams" in one:
            return one.assign(
                streams=[sorted(map(float, names)) for names in one.streams]
            )
        return one.assign(stream=one.stream.astype(float))

    assert_frame_equal(plain(table), plain(expected))
    return True


@pytest.mark.parametrize("seed", range(N_CASES))
def test_a_fleet_equals_its_detectors_and_both_equal_the_batch(seed):
    case = Case(seed)
    n_jobs = case.pick([None, None, 2])
    fleet = Fleet(case.detector, "group", "t", "n", "stream", case.absent, n_jobs)
    with joblib.parallel_config(backend="multiprocessing"):
        fleet = case.live(fleet, case.long, lambda one: one.status_.stream[0])
    assert not fleet.errors_
    assert [int(group) for group in fleet.detectors_] == GROUPS

    for group, member in zip(GROUPS, fleet.detectors_.values(), strict=True):
        batch = case.batch(group)
        monitors = [member]
        if group == GROUPS[0]:
            rows_of = lambda rows, group=group: case.wide(group, rows)  # noqa: E731
            monitors.append(case.live(clone(case.detector), rows_of, lambda _: "7"))
        assert len(batch.alarms_)
        for monitor in monitors:
            assert same(monitor.alarms_, batch.alarms_)
            assert same(monitor.episodes_, batch.episodes_)
            assert same(monitor.latest_, batch.latest_)
