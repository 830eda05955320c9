"""The three rules of docs/method.md, over random histories, families and neighbours."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from streams import CHANGED, FAMILIES, FURTHER, NORMAL, UNBOUNDED, draw, heard

from skqcd import MultiStreamCUSUM, RobustCUSUM, RollingBounds, WindowBounds

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")
BASELINE = 210
few = settings(max_examples=max(settings.default.max_examples // 8, 1))
rngs = st.integers(0, 2**32 - 1).map(np.random.default_rng)
families = st.sampled_from(FAMILIES)
periods = st.sampled_from([None, 7])
any_bounds = st.sampled_from([WindowBounds(), RollingBounds(), RollingBounds(60)])


def history(rng, family, n_rows, period=None, n_calm=BASELINE):
    """Calm rows, then glitches, incidents and lasting changes, with a few gaps."""
    lengths = rng.choice([1, 3, 20, 90, 300], n_rows)
    sizes = rng.choice([NORMAL, NORMAL, CHANGED, FURTHER], n_rows)
    count = np.searchsorted(lengths.cumsum(), n_rows) + 1
    stretches = zip(lengths[:count], sizes[:count], strict=True)
    x = draw(rng, family, (n_calm, NORMAL), *stretches, period=period)[:n_rows]
    x[rng.random(n_rows) < 0.01] = np.nan
    return x


def table(rng, family, n_streams, period, n_calm=BASELINE):
    columns = [history(rng, family, 700, period, n_calm) for _ in range(n_streams)]
    return np.column_stack(columns)


@st.composite
def reporters(choose):
    """A kind of detector, with options that decide only what is reported."""
    options = {
        "threshold": choose(st.sampled_from(["bound", 2.0, 30.0, np.inf])),
        "after_alarm": choose(st.sampled_from(["hold", "restart"])),
        "identify": choose(st.sampled_from(["evidence", "argmax"])),
        "identify_after": choose(st.sampled_from([0, 5])),
    }
    pooled = choose(st.sampled_from([None, 1, 2, "any"]))
    if pooled is None:
        return RobustCUSUM(**options)
    return MultiStreamCUSUM(max_affected=pooled, **options)


def assert_learned_alike(one, other, later):
    assert_frame_equal(one.laws_, other.laws_, check_exact=True)
    assert one.explain(later).expected.equals(other.explain(later).expected)


@few
@given(rngs, families, any_bounds, periods, reporters())
def test_what_is_learned_does_not_depend_on_alarms(rng, family, bounds, period, other):
    X, shared = table(rng, family, 3, period), {"bounds": bounds, "period": period}
    both = RobustCUSUM(family, **shared), other.set_params(family=family, **shared)
    for detector in both:
        detector.fit(X[:BASELINE]).partial_fit(X[BASELINE:600])
    assert_learned_alike(*both, X[600:])


@few
@given(rngs, families, any_bounds, periods)
def test_nor_on_the_values_in_marked_rows(rng, family, bounds, period):
    X, y = table(rng, family, 2, period), np.zeros(700, bool)
    for first, length in zip(rng.integers(40, 560, 4), [1, 5, 15, 40], strict=True):
        y[first : first + length] = True
    other = np.where(y[:, None], table(rng, family, 2, period, n_calm=0), X)
    both = [
        RobustCUSUM(family, bounds=bounds, period=period)
        .fit(values[:BASELINE], y[:BASELINE])
        .partial_fit(values[BASELINE:600], y[BASELINE:600])
        for values in (X, other)
    ]
    assert_learned_alike(*both, X[600:])


@few
@given(rngs, families, any_bounds, periods, st.sampled_from([1, 4, 45]))
def test_limits_depend_on_the_neighbours_number_alone(rng, family, bounds, period, n):
    x, found = history(rng, family, 700, period), []
    calm = {"gaussian": rng.normal(size=(700, n))}
    kind = rng.choice(FAMILIES).item()
    wild = {kind: table(rng, kind, n, period, n_calm=20)}
    for (theirs, others), place in zip(
        [*calm.items(), *wild.items()], (0, n), strict=True
    ):
        X = np.insert(others, place, x, axis=1)
        by_stream = dict.fromkeys(range(n + 1), theirs) | {place: family}
        detector = RobustCUSUM(by_stream, bounds=bounds, period=period)
        detector.fit(X[:BASELINE]).partial_fit(X[BASELINE:690])
        laws = detector.laws_.query(f"stream == {place}")[["pre", "post", "weight"]]
        limits = 1 / detector._run.monitor.scorer.learned.streams["per_limit"][place]
        found.append(np.r_[laws.to_numpy().ravel(), limits.ravel()])
    np.testing.assert_allclose(*found, rtol=1e-6)


def event(rng):
    """A glitch, an outage, a ramp, a swing or a burst of noise, from 5 to 1,000 sd."""
    size, n = rng.choice([-1, 1]) * 10 ** rng.uniform(0.7, 3), rng.choice([5, 50, 300])
    ramp = np.linspace(0, 1, n)
    shapes = [[1], np.ones(n), ramp, np.sin(20 * ramp), rng.normal(size=n)]
    return size * np.asarray(shapes[rng.integers(len(shapes))])


def alarms_or_has_warned(detector, past, change):
    """Say whether the change alarms. If it does not, the user must have been told."""
    with heard() as messages:
        detector.fit(past[:400]).partial_fit(past[400:])
        alarms = detector.update_predict(change)
    assert len(alarms) or any("nearly blind" in message for message in messages)
    return len(alarms) > 0


def after_any_past(rng, bounds, n_events, shift):
    """Events fall anywhere, the baseline included, and some leave a new level."""
    path = np.zeros(2600)
    for start in rng.integers(100, 1700, n_events):
        shape = event(rng)
        if isinstance(bounds, WindowBounds) and start < 400:
            shape = shape[:50]  # A baseline that is wild throughout has its own test.
        path[start : start + len(shape)] += shape
        if isinstance(bounds, RollingBounds) and rng.random() < 0.3:
            path[start + len(shape) :] += shape[-1]
    change = rng.normal(path[-1] + shift, 1, 50)
    return alarms_or_has_warned(RobustCUSUM(bounds=bounds), rng.normal(path), change)


def in_a_family(rng, family, bounds):
    past = history(rng, family, 1500, n_calm=rng.choice([100, 400]))
    past = np.r_[past, draw(rng, family, (600, NORMAL))]
    beyond_all = 5 * draw(rng, family, (50, FURTHER))
    return alarms_or_has_warned(RobustCUSUM(family, bounds=bounds), past, beyond_all)


@settings(max_examples=max(settings.default.max_examples // 2, 1))
@given(rngs, any_bounds, st.integers(0, 6), st.sampled_from([-25, 25]))
def test_after_any_past_a_shift_alarms_or_blindness_was_told(rng, bounds, n, shift):
    after_any_past(rng, bounds, n, shift)


@few
@given(rngs, st.sampled_from(UNBOUNDED), any_bounds)
def test_and_so_in_every_family(rng, family, bounds):
    in_a_family(rng, family, bounds)


@pytest.mark.parametrize("bounds", [WindowBounds(), RollingBounds()], ids=repr)
def test_a_warning_seldom_stands_in_for_the_alarm(bounds, rng):
    gaussian = [after_any_past(rng, bounds, n % 7, 25 - n % 2 * 50) for n in range(70)]
    others = [in_a_family(rng, family, bounds) for family in UNBOUNDED * 8]
    # Only rolling bounds learn from the later events, which reach 1,000 sd.
    assert np.mean(gaussian) >= (0.95 if isinstance(bounds, WindowBounds) else 0.7)
    assert np.mean(others) >= 0.95


def test_after_a_baseline_that_was_mostly_wild(rng):
    past = rng.normal(0, np.repeat([1, 200, 1], [150, 250, 2000]))
    with heard() as messages:
        detector = RobustCUSUM().fit(past[:400]).partial_fit(past[400:])
    # The ceiling: it still sees one sd of its baseline, and says so.
    assert detector.sensitivity_.query("rows == 200").change.max() < 200
    assert len(detector.predict(rng.normal(200, 1, 50)))
    is_told = any("nearly blind" in message for message in messages)
    if not (is_told or len(detector.predict(rng.normal(25, 1, 50)))):
        pytest.xfail("Frozen bounds do not notice a stream calming.")
