"""The kernels of learned bounds, against a plain restatement and against scipy."""

import naive
import naive_learned
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from streams import CHANGED, FAMILIES, FURTHER, NORMAL, draw

from skqcd import MultiStreamCUSUM, RobustCUSUM, RollingBounds, WindowBounds
from skqcd._baseline.model import at_laws
from skqcd._baseline.rows import Rows
from skqcd.bounds._learned.laws import log_ratio
from skqcd.bounds._learned.records import WIDTH
from skqcd.bounds._scorer import Detail
from skqcd.families import FAMILIES as CLASSES

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")
BASELINE, ROWS = 140, 600
LEARNED = "peaks", "per_limit", "margin", "weight", "cap", "level", "slope"


def eventful(rng, family, period):
    """Brief and lasting changes, a few gaps, and sometimes a trend."""
    lengths = [*rng.choice([1, 3, 40, 90], 5), ROWS]
    stretches = zip(lengths, rng.choice([NORMAL, CHANGED, FURTHER], 6), strict=True)
    x = draw(rng, family, (BASELINE + 70, NORMAL), *stretches, period=period)[:ROWS]
    if family == "gaussian":
        x += rng.choice([0, -0.05]) * np.arange(ROWS)
    x[rng.random(ROWS) < 0.01] = np.nan
    return x


def restated(scorer, stream):
    kind = naive_learned.Rolling if scorer.is_rolling else naive_learned.Frozen
    streams, season, variance, _ = scorer.learned
    return kind(scorer.plan, streams[stream], season[:, stream], variance[0, stream])


@pytest.mark.parametrize(
    "bounds",
    [
        WindowBounds(),
        WindowBounds(min_shift=2, tolerance="20%"),
        RollingBounds(),
        RollingBounds(100, min_shift=0.5),
        RollingBounds(800, tolerance=1.5),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    ("families", "period"),
    [
        (["gaussian"], None),
        (["gaussian"] * 3, 7),
        (FAMILIES[1:4], None),
        (["gaussian"] * WIDTH + FAMILIES[:4], 7),
    ],
    ids=["one", "seasonal", "skewed", "two tiles"],
)
def test_the_kernels_equal_the_restatement(families, period, bounds, rng):
    X = np.column_stack([eventful(rng, family, period) for family in families])
    detector = RobustCUSUM(dict(enumerate(families)), bounds=bounds, period=period)
    scorer = detector.fit(X[:BASELINE])._run.monitor.scorer.fork()
    X, n = X[BASELINE:], len(families)
    phases, marked = np.arange(len(X)) % (period or 1), rng.random(X.shape) < 0.03
    # Of many streams: those at the edges of the tiles, and all in the last.
    references = {s: restated(scorer, s) for s in range(n) if not 2 < s < WIDTH - 2}

    scores = scorer.score(
        Rows(X, phases, marked=marked), 0, Detail(readings=True)
    ).evidence
    for s, reference in references.items():
        rows = map(reference.take, X[:, s], phases, marked[:, s])
        means, jumps, evidence = map(np.array, zip(*rows, strict=True))
        assert_allclose(scores.mean[:, s], means, rtol=1e-8)
        assert_allclose(scores.jumps[:, :, s], jumps, rtol=1e-6, atol=1e-8)
        if reference.s.link == 0:
            assert_allclose(scores.shift[:, s::n], evidence, rtol=1e-6, atol=1e-8)
        for field in LEARNED:
            found, expected = (
                scorer.learned.streams[field][s],
                getattr(reference.s, field),
            )
            assert_allclose(found, expected, rtol=1e-6, atol=1e-10, err_msg=field)


@pytest.mark.parametrize("bounds", [WindowBounds(), RollingBounds(100)], ids=repr)
def test_the_statistic_is_the_larger_of_the_cusum_and_the_jumps(bounds, rng):
    x = eventful(rng, "gaussian", None)
    detector = RobustCUSUM(bounds=bounds).fit(x[:BASELINE])
    reference = restated(detector._run.monitor.scorer, 0)
    sums, expected = np.zeros(2), []
    for value in x[BASELINE:]:
        _, jumps, evidence = reference.take(value, 0, False)
        sums = np.maximum(sums + evidence, 0)
        expected.append(max(*sums, *(detector.threshold_ * jumps**2)))
    detector.set_params(threshold=np.inf).fit(x[:BASELINE])
    assert_allclose(detector.decision_function(x[BASELINE:]), expected, atol=1e-8)


@pytest.mark.parametrize("kind", [RobustCUSUM, MultiStreamCUSUM])
@settings(max_examples=max(settings.default.max_examples // 4, 1))
@given(
    seed=st.integers(0, 2**32 - 1),
    family=st.sampled_from(FAMILIES),
    period=st.sampled_from([None, 7]),
    cut=st.integers(1, ROWS - BASELINE),
)
def test_later_rows_never_change_an_earlier_statistic(kind, seed, family, period, cut):
    rng = np.random.default_rng(seed)
    X = np.column_stack([eventful(rng, family, period) for _ in range(2)])
    detector = kind(family, bounds=RollingBounds(60), period=period).fit(X[:BASELINE])
    X = X[BASELINE:]
    whole, part = detector.decision_function(X), detector.decision_function(X[:cut])
    assert np.isfinite(whole).all()
    assert np.array_equal(whole[:cut], part)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_line_is_the_log_likelihood_ratio(name, sign):
    family, scale = CLASSES[name](), np.array([0.4])
    mean, x = (0.4, np.arange(2.0)) if name == "bernoulli" else (6, np.arange(1.0, 30))
    _, sd, r, q = at_laws(family, np.array([mean], float), scale, 1.0)
    slope, pivot = log_ratio(sign * r, sign * q, 0.1, 0.6)
    before, after = (
        naive.LOG_DENSITY[name](x, mean + sign * sd * length, scale)
        for length in (0.1, 0.6)
    )
    u = sign * ((x**2 if family.squared else x) - mean) / sd
    assert slope * (u - pivot) == pytest.approx(after - before, rel=1e-3, abs=1e-4)
