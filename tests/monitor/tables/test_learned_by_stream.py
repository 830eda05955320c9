"""Mixed tables under window and rolling bounds."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

import skqcd
from skqcd import MultiStreamCUSUM, RobustCUSUM, RollingBounds, WindowBounds
from skqcd.exceptions import BaselineWarning, DataWarning
from skqcd.planning import expected_delay
from skqcd.plots import DetectionDisplay

both_bounds = pytest.mark.parametrize("Bounds", [WindowBounds, RollingBounds])


@pytest.fixture
def metrics(rng):
    n = 900
    return pd.DataFrame(
        {
            "errors": rng.poisson(3, n),
            "orders": rng.poisson(300, n),
            "heat": rng.normal(0, 1, n),
        }
    )


def named(alarms):
    return {name for streams in alarms.streams for name in streams}


@both_bounds
def test_a_new_category_and_a_blank_column_are_named_in_50_rows(Bounds, drifted):
    detector = MultiStreamCUSUM("auto", bounds=Bounds(), watch_missing=True)
    alarms = detector.fit(drifted[:1000]).predict(drifted[1000:])
    assert not (alarms.time < 1200).any()
    assert "job=other" in named(alarms[alarms.time.between(1200, 1249)])
    assert "income=missing" in named(alarms[alarms.time.between(1400, 1449)])


@both_bounds
def test_a_fall_in_the_share_of_blanks(Bounds, rng):
    x = pd.Series(rng.normal(size=800), name="age")
    x = x.mask((x.index < 700) & (rng.random(800) < 0.5))
    detector = RobustCUSUM(bounds=Bounds(), watch_missing=True).fit(x[:600])
    alarm = detector.predict(x[600:]).iloc[0]
    assert (alarm.streams, alarm.direction) == (("age=missing",), "down")
    assert 700 <= alarm.time < 750


@both_bounds
@pytest.mark.parametrize("cls", [RobustCUSUM, MultiStreamCUSUM])
def test_a_dict_of_one_value_is_that_value(cls, Bounds, metrics):
    X = metrics[["errors", "orders"]].copy()
    X[700:] += [3, 30]
    plain = cls("poisson", direction="up", bounds=Bounds(min_shift=2)).fit(X[:300])
    by_name = cls(
        dict.fromkeys(X, "poisson"),
        direction=dict.fromkeys(X, "up"),
        bounds=Bounds(min_shift=dict.fromkeys(X, 2)),
    ).fit(X[:300])
    expected = plain.predict(X[300:])
    assert len(expected)
    pd.testing.assert_frame_equal(by_name.predict(X[300:]), expected, check_exact=True)


@both_bounds
@pytest.mark.parametrize(("sign", "expected"), [(1, "errors"), (-1, "orders")])
def test_each_stream_is_watched_in_its_own_direction(Bounds, sign, expected, metrics):
    detector = MultiStreamCUSUM(
        {"errors": "poisson", "orders": "poisson"},
        direction={"errors": "up", "orders": "down"},
        bounds=Bounds(),
        arl=1e5,
    ).fit(metrics[:600])
    moved = (metrics[600:640] + sign * np.array([6, 60, 3])).clip([0, 0, -99], axis=1)
    assert named(detector.predict(moved)) == {expected, "heat"}


@both_bounds
@pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
def test_the_others_families_do_not_change_a_streams_evidence(Bounds, metrics):
    X = metrics.abs()
    family = {"errors": "poisson", "orders": "gaussian_variance", "heat": "gamma"}

    def explained(family, name):
        table = RobustCUSUM(family, bounds=Bounds()).fit(X[:600]).explain(X[600:700])
        return table[table.stream == name].reset_index(drop=True)

    for name, own in family.items():
        mixed, plain = explained(family, name), explained(own, name)
        pd.testing.assert_frame_equal(mixed, plain)


def test_a_column_sets_the_smallest_shift_of_its_categories(table):
    def shifts(**options):
        laws = RobustCUSUM("auto", bounds=WindowBounds(**options)).fit(table).laws_
        return laws[laws.direction == "up"].set_index("stream").post

    is_smaller = shifts(min_shift={"job": 0.5, "job=cook": 1}) < shifts()
    assert is_smaller[is_smaller].index.tolist() == [
        "job=none",
        "job=nurse",
        "job=other",
    ]


def test_one_warning_covers_the_table_and_its_advice_works(table, rng):
    X = table.drop(columns="job").assign(faults=rng.poisson(0.3, len(table)))
    with pytest.warns(BaselineWarning, match="'error', 'faults'") as caught:
        MultiStreamCUSUM().fit(X)
    [warning] = caught
    assert 'family="auto"' in str(warning.message)
    assert not MultiStreamCUSUM("auto").fit(X).baseline_report_.serious.any()


@both_bounds
def test_explain_and_the_plots_show_the_streams(Bounds, drifted):
    detector = MultiStreamCUSUM("auto", bounds=Bounds(), watch_missing=True)
    live = drifted[1150:1450]
    explained = detector.fit(drifted[:1000]).explain(live)
    observed = explained.pivot(index="time", columns="stream", values="observed")
    assert observed["job=other"].tolist() == (live.job == "coder").tolist()
    assert observed["income=missing"].tolist() == live.income.isna().tolist()
    assert {"job=other", "income=missing"} <= set(detector.episodes(live).stream)
    assert "job=other" in DetectionDisplay.from_estimator(detector, live).data
    plt.close("all")


def test_planning_matches_the_delays_of_drawn_rows(metrics, rng):
    detector = RobustCUSUM({"errors": "poisson"}, threshold="calibrated")
    detector.fit(metrics[["errors", "heat"]])
    delays = []
    for k in range(200):
        shift = 2 * np.array([np.sqrt(3), 1]) * [k % 2, 1 - k % 2]
        X = np.c_[rng.poisson(3 + shift[0], 60), rng.normal(shift[1], 1, 60)]
        delays.append(detector.predict(X).ilocs[0] + 1)
    assert expected_delay(detector, 2).value == pytest.approx(np.mean(delays), rel=0.15)


@both_bounds
def test_counts_have_their_exposure_beside_columns_that_have_none(Bounds, table, rng):
    n = rng.integers(100, 1000, len(table)) * np.where(table.index < 1200, 1, 3)
    rate = np.where(table.index < 1400, 0.02, 0.03)
    X = table.assign(n=n, visits=rng.poisson(n * rate))
    detector = MultiStreamCUSUM(
        "auto", bounds=Bounds(), exposure={"visits": "n"}, arl=1e5
    )
    first = detector.fit(X[:1000]).predict(X[1000:]).iloc[0]
    assert "visits" in first.streams
    assert 1400 <= first.time < 1410
    explained = detector.explain(X[1000:1001]).set_index("stream").expected
    assert explained["visits"] == pytest.approx(0.02 * n[1000], rel=0.1)
    assert explained["job=cook"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("size", [1, 64, 700])
def test_columns_that_join_are_read_from_their_own_warm_up(size, drifted, tmp_path):
    def monitor():
        options = {"bounds": RollingBounds(), "direction": {"visits": "up"}}
        return MultiStreamCUSUM("auto", **options).fit(drifted[["income"]][:600])

    live = drifted[900:1300]
    with pytest.warns(DataWarning, match="new columns"):
        whole = monitor().partial_fit(live)
    assert whole.families_.tolist()[1:] == [
        "negative_binomial",
        "categorical",
        "bernoulli",
    ]
    assert "job=other" in named(whole.alarms_[whole.alarms_.time >= 1200])
    with pytest.warns(DataWarning, match="new columns"):
        detector = monitor().partial_fit(live[:1])
    assert detector.status_["job"] == "warming up"
    for k, begin in enumerate(range(1, len(live), size)):
        if size > 1 or k % 49 == 0:
            skqcd.save(detector, tmp_path / "monitor")
            detector = skqcd.load(tmp_path / "monitor")
        detector.partial_fit(live[begin : begin + size])
    assert set(detector.status_) <= {"watching", "in alarm"}
    assert detector.streams_.tolist() == whole.streams_.tolist()
    pd.testing.assert_frame_equal(detector.alarms_, whole.alarms_)


@pytest.mark.parametrize(
    "direction", [{"errors": "up", "orders": "down"}, {"errors": "up"}]
)
def test_a_stream_that_joins_has_its_own_direction(direction, metrics):
    detector = RobustCUSUM(bounds=RollingBounds(), direction=direction, arl=1e5)
    detector.fit(metrics[["errors"]][:300])
    metrics.loc[700:, ["orders", "heat"]] -= [100, 5]
    with pytest.warns(DataWarning, match="new columns|both ways"):
        assert named(detector.update_predict(metrics[300:])) == {"orders", "heat"}


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")
def test_a_refit_guesses_again(table, rng):
    detector = RobustCUSUM("auto", after_alarm="refit", arl=1e5).fit(table[:1000])
    live = table[1000:].assign(visits=rng.normal(-20, 1, 600))
    live.loc[1400:, "visits"] += 5
    alarms = detector.update_predict(live)
    assert detector.families_["visits"] == "gaussian"
    assert alarms.direction.tolist() == ["down", "up"]
    assert named(alarms) == {"visits"}


@pytest.mark.parametrize(("column", "level"), [("visits", -20), ("error", 20)])
def test_a_lasting_wrong_guess_leaves_the_rest_watched(column, level, table, rng):
    detector = RobustCUSUM("auto", bounds=RollingBounds(memory=200)).fit(table[:400])
    live = table[400:1020].assign(**{column: rng.normal(level, 1, 620)})
    live.loc[1000:, "income"] += 40
    with pytest.warns(DataWarning, match=repr(column)):
        alarms = detector.update_predict(live)
    assert column in alarms.streams[0]
    assert "income" in named(alarms[alarms.time >= 1000])


def test_the_family_can_be_changed_during_the_warm_up(table):
    X = table.drop(columns="job")
    detector = RobustCUSUM().partial_fit(X[:50]).set_params(family="auto")
    expected = RobustCUSUM("auto").fit(X[:100]).laws_
    pd.testing.assert_frame_equal(detector.partial_fit(X[50:100]).laws_, expected)
