"""Accepting a level, muting and unmuting."""

import copy

import numpy as np
import pandas as pd
import pytest

import skqcd
from skqcd import Fleet, KnownBounds, RobustCUSUM, RollingBounds, SigmaBounds
from skqcd.adapters import SktimeDetector

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

HOURS = pd.date_range("2025", periods=900, freq="h")
DRAW = {
    "gaussian": lambda rng, m: rng.normal(2 * m),
    "poisson": lambda rng, m: rng.poisson(20 * m),
    "gaussian_variance": lambda rng, m: rng.normal(3 * m, m),
}


def deployed(rng, family="gaussian"):
    """Stream a moves for good at row 400, and b at row 450."""
    means = np.where(np.arange(900)[:, None] >= [400, 450], 4.0, 1.0)
    return pd.DataFrame(DRAW[family](rng, means), HOURS, ["a", "b"])


def reopened(detector, tmp_path):
    skqcd.save(detector, tmp_path / "monitor.skqcd")
    return skqcd.load(tmp_path / "monitor.skqcd")


@pytest.mark.parametrize(
    ("family", "bounds"),
    [
        *((family, bounds) for family in DRAW for bounds in (None, RollingBounds())),
        ("gaussian", SigmaBounds(0.5, 2)),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The streams .* have become nearly blind")
def test_an_accepted_level_is_normal_and_nothing_else_moves(
    rng, tmp_path, family, bounds
):
    X = deployed(rng, family)
    detector = RobustCUSUM(family, bounds=bounds, arl=1e5).fit(X[:350])
    untouched = copy.copy(detector.partial_fit(X[350:470]))
    detector = reopened(detector.accept("a"), tmp_path)
    assert detector.status_.tolist() == ["watching", "in alarm"]
    detector.partial_fit(X[470:]), untouched.partial_fit(X[470:])
    of_a = detector.episodes_.query("stream == 'a'")
    assert set(of_a.outcome) == {"accepted"}
    assert set(of_a.closed_time) == {HOURS[469]}
    assert detector.latest_.expected[0] == pytest.approx(X.a[400:].mean(), rel=0.12)
    assert detector.latest_.iloc[1].equals(untouched.latest_.iloc[1])
    again = (20 * X[-60:]).set_axis(HOURS[-1] + pd.to_timedelta(np.arange(1, 61), "h"))
    assert "a" in detector.update_predict(again).streams.sum()


@pytest.mark.parametrize("until", [HOURS[600], "201h", str(HOURS[600])])
def test_a_mute_ends_at_its_time_and_teaches_nothing(rng, tmp_path, until):
    X = deployed(rng)
    detector = RobustCUSUM(bounds=RollingBounds(memory=100), arl=1e5).fit(X[:350])
    detector = reopened(detector.partial_fit(X[350:400]).mute("a", until), tmp_path)
    latest = detector.partial_fit(X[400:590]).latest_.iloc[0]
    assert latest.status == detector.status_["a"] == "muted"
    assert (latest.observed, latest.upper) == (X.a.iloc[589], np.inf)
    assert latest.expected == pytest.approx(2, abs=0.5)
    alarms = detector.partial_fit(X[590:610]).alarms_
    assert alarms.streams.tolist() == [("b",), ("a",)]
    assert HOURS[600] <= alarms.time[1] <= HOURS[603]


def test_a_mute_closes_the_episode_and_unmute_watches_again():
    detector = RobustCUSUM(bounds=KnownBounds(0, 1)).fit([0]).partial_fit([0, 9, 9])
    assert detector.mute().update_predict([9, 9]).empty
    assert detector.unmute().update_predict([9]).ilocs.tolist() == [5]
    assert detector.mute(until=8).update_predict([9] * 4).ilocs.tolist() == [8]
    assert detector.episodes_.outcome.tolist() == ["muted", "muted", "open"]


def test_refusals_say_why_and_change_nothing(rng):
    X = deployed(rng)
    detector = RobustCUSUM(arl=1e5).fit(X[:300]).partial_fit(X[300:420])
    known = RobustCUSUM(bounds=KnownBounds(0, 1)).fit(X)
    for call, words in [
        (lambda: detector.accept(["a", "z"]), "no stream 'z'"),
        (lambda: detector.mute("a", "2024-01-01"), "have come already"),
        (lambda: detector.mute("a", 5), "must be a time"),
        (lambda: copy.copy(detector).mute("a").accept("a"), "unmute"),
        (lambda: known.accept("a"), "no learned level"),
        (lambda: RobustCUSUM().partial_fit(X[:9]).accept("a"), "warming up"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    with pytest.warns(UserWarning, match="no open episode"):
        detector.accept("b")
    assert detector.status_.tolist() == ["in alarm", "watching"]


def test_a_fleet_is_operated_by_stream_and_group(rng, tmp_path):
    long = pd.concat(deployed(rng).assign(site=site, t=HOURS) for site in "pq")
    fleet = Fleet(RobustCUSUM(arl=1e5), by="site", time="t", value=["a", "b"])
    assert fleet.fit(long[long.t < HOURS[300]]).latest_.empty
    fleet.partial_fit(long[long.t.between(HOURS[300], HOURS[499])])
    fleet = reopened(fleet.accept("a", groups="p").mute("b"), tmp_path)
    fleet.partial_fit(long[long.t >= HOURS[500]])
    assert fleet.episodes_.outcome.tolist() == ["accepted", "muted", "open", "muted"]
    assert fleet.latest_.status.tolist() == ["watching", "muted", "in alarm", "muted"]
    assert "muted" not in fleet.unmute().status_.status.tolist()
    with pytest.raises(ValueError, match="groups="):
        fleet.mute("p")


def test_the_adapter_gives_episodes_as_segments_and_marks(rng):
    from sktime.transformations.exponent import ExponentTransformer

    X = pd.DataFrame(rng.normal(10, 1, (600, 3)), columns=list("abc"))
    X.loc[400:459, "b"] += 9
    adapter = SktimeDetector(RobustCUSUM(bounds=KnownBounds(10, 16)), episodes=True)
    for one in (adapter, ExponentTransformer(1) * adapter):
        (segment,) = one.fit(X[:300]).predict_segments(X[300:]).itertuples()
        assert segment.ilocs == pd.Interval(100, 160, "left")
        marks = one.transform(X[300:])
        assert marks.labels_b.loc[400:459].all()
        assert marks.sum().tolist() == [0, 60, 0]


def test_a_held_stream_of_a_released_file_has_an_open_episode(root):
    n_held = 0
    for path in sorted((root / "tests").glob("**/*.skqcd")):
        detector = skqcd.load(path)
        held = detector.status_[lambda status: status == "in alarm"].index
        held = held[held.isin(detector.alarms_.streams.explode())]
        episodes, n_held = detector.episodes_, n_held + len(held)
        assert set(held) <= set(episodes.stream[episodes.outcome == "open"]), path
        assert set(episodes.time) <= set(detector.alarms_.time), path
    assert n_held
