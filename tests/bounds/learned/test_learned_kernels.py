"""The kernels of learned bounds, against a plain restatement and against scipy."""

import copy
import functools

import naive
import naive_learned
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from naive_learned import SIGNS
from numpy.testing import assert_allclose
from scipy import signal
from streams import CHANGED, FAMILIES, FURTHER, NORMAL, draw

from skqcd import MultiStreamCUSUM, RobustCUSUM, RollingBounds, WindowBounds
from skqcd._baseline.level import left_out_shifts
from skqcd._baseline.model import at_laws
from skqcd._baseline.robust import fit_robustly
from skqcd._baseline.rows import Rows
from skqcd.bounds._learned.laws import log_ratio
from skqcd.bounds._learned.records import WIDTH
from skqcd.families import FAMILIES as CLASSES

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")
BASELINE, ROWS, ARL = 140, 600, 1000
BOUNDS = [
    WindowBounds(),
    WindowBounds(min_shift=2, tolerance="20%"),
    WindowBounds(window=5, confidence=0.8),
    RollingBounds(),
    RollingBounds(100, min_shift=0.5),
    RollingBounds(800, tolerance=1.5),
]
# The arguments of a `Case`. Baselines longer than `BASELINE` hold incidents.
TABLES = {
    "one": (["gaussian"], None, BASELINE),
    "seasonal": (["gaussian"] * 3, 7, BASELINE),
    "skewed": (FAMILIES[1:4], None, BASELINE),
    "two tiles": (["gaussian"] * WIDTH + FAMILIES[:4], 7, BASELINE),
    "incidents": (FAMILIES[:4], None, 301),
    "long": (FAMILIES[:2], 7, 903),
    "awkward": (["gaussian", "gaussian", "poisson"], None, 301, "awkward"),
    "low arl": (["gaussian", "poisson"], None, 420, "restless", 8),
}


def eventful(rng, family, period):
    """Brief and lasting changes, a few gaps, and sometimes a trend."""
    lengths = [*rng.choice([1, 3, 40, 90], 5), ROWS]
    stretches = zip(lengths, rng.choice([NORMAL, CHANGED, FURTHER], 6), strict=True)
    x = draw(rng, family, (BASELINE + 70, NORMAL), *stretches, period=period)[:ROWS]
    if family == "gaussian":
        x += rng.choice([0, -0.05]) * np.arange(ROWS)
    x[rng.random(ROWS) < 0.01] = np.nan
    return x


def robust_fit(name, phases, x):
    """All that the restatement is told by the package."""
    family = CLASSES[name]()
    robust = fit_robustly(family, Rows(x[:, None], phases), phases.max() + 1, 3)
    model, fitted = robust.fit.normal, robust.winsorised
    shifts = left_out_shifts(family, model.level, phases, fitted, model.level[phases])
    return naive_learned.Fit(
        model.level[:, 0],
        (model.dispersion * [model.a[0, 0], model.b[0], model.c[0]]).tolist(),
        model.dispersion.item(),
        family.is_discrete(),
        robust.aside[:, 0],
        fitted[:, 0],
        shifts[:, 0] * (phases.max() > 0),
    )


class Case:
    """A baseline, the rows after it, and the restatement of some of their streams."""

    def __init__(self, rng, bounds, families, period, n_baseline, quirk=None, arl=ARL):
        X = np.column_stack([eventful(rng, family, period) for family in families])
        if n_baseline > BASELINE:
            stretches = (90, NORMAL), (12, CHANGED), (50, NORMAL), (1, FURTHER)
            stretches += ((n_baseline - 153, NORMAL),)
            past = [draw(rng, one, *stretches, period=period) for one in families]
            X = np.vstack([np.transpose(past), X[BASELINE:]])
        if quirk == "awkward":  # A heavy tail, tolerated moves, and too many zeros.
            X[:, 0] += 2 * rng.standard_t(3, len(X))
            X[:, 1] /= 10
            X[:, 2] *= rng.random(len(X)) > 0.15
        if quirk == "restless":  # AR(2) noise, a heavy tail, and gaps.
            X[:, 0] += signal.lfilter([1], [1, -0.3, -0.5], rng.normal(size=len(X)))
            X[:, 1] += 30 * (rng.random(len(X)) < 0.03)
            X[rng.random(X.shape) < 0.02] = np.nan
        self.rng = rng
        self.baseline, self.X = X[:n_baseline], X[n_baseline:]
        phases, self.phases = np.split(np.arange(len(X)) % (period or 1), [n_baseline])
        self.detector = RobustCUSUM(
            dict(enumerate(families)), bounds=bounds, period=period, arl=arl
        )
        given = bounds.get_params()
        given = {name: value for name, value in given.items() if value is not None}
        if isinstance(bounds, RollingBounds):
            given.setdefault("memory", 400)
        options = naive_learned.Options(arl * len(families) * 2, **given)
        # Of many streams: those at the edges of the tiles, and all in the last.
        self.references = {
            s: naive_learned.learn(
                options,
                functools.partial(robust_fit, name, phases),
                self.baseline[:, s],
                phases,
            )
            for s, name in enumerate(families)
            if not 2 < s < WIDTH - 2
        }

    def fitted(self, **parameters):
        return self.detector.set_params(**parameters).fit(self.baseline)


@pytest.fixture(params=BOUNDS, ids=repr)
def bounds(request):
    return request.param


@functools.cache
def learned_once(bounds, table):
    return Case(np.random.default_rng(0), bounds, *TABLES[table])


@pytest.fixture(params=TABLES)
def case(request, bounds):
    return copy.deepcopy(learned_once(bounds, request.param))


def assert_close(found, expected, is_skewed):
    # The kernels' closed form bends a skewed law slightly, to avoid dividing by 0.
    # A CUSUM keeps that error as it falls back from a large change.
    rtol, atol = (1e-4, 1e-3) if is_skewed else (1e-6, 1e-8)
    assert_allclose(found, expected, rtol=rtol, atol=atol)


def scored(reference, x, phases, marked=None):
    """Yield each row's mean, statistic and earlier sums, and then take the row."""
    sums = [0, 0]
    for i, (value, phase) in enumerate(naive_learned.rows(x, phases)):
        scores = [reference.score(value, phase, sign) for sign in SIGNS]
        (up, down), filters = zip(*scores, strict=True)
        before, sums = sums, [max(sums[0] + up, 0), max(sums[1] + down, 0)]
        yield reference.law(i + 1, phase)[0], max(*sums, *filters), before
        reference.take(value, phase, marked is not None and marked[i])


def assert_same_laws(laws, reference):
    for law in laws.itertuples():
        sign = 1 if law.direction == "up" else -1
        terms, means = reference.terms[sign], (law.pre, law.post)
        assert_allclose(means, reference.least_favourable(law.phase, sign), rtol=1e-7)
        if reference.is_positive:  # What the family has no room for is in the weight.
            excess = max(reference.fit.dispersion * terms.sd**2, 1)
            assert law.weight == pytest.approx(terms.weight / excess)
        else:
            sd = terms.sd * np.sqrt(reference.variance(0))
            assert (law.scale, law.weight) == pytest.approx((sd, terms.weight))


def test_the_laws_means_and_statistic_equal_the_restatement(case):
    detector, statistics = case.fitted(threshold=np.inf), []
    laws, explained = detector.laws_, detector.explain(case.X)
    for s, reference in case.references.items():
        assert_same_laws(laws[laws.stream == s], reference)
        rows = scored(reference, case.X[:, s], case.phases)
        means, statistic, _ = zip(*rows, strict=True)
        assert_allclose(explained.expected[explained.stream == s], means, rtol=1e-8)
        evidence = explained.evidence[explained.stream == s]
        assert_close(evidence, statistic, reference.is_positive)
        statistics.append(statistic)
    if len(statistics) == case.X.shape[1]:
        is_skewed = any(one.is_positive for one in case.references.values())
        largest = np.max(statistics, axis=0)
        assert_close(detector.decision_function(case.X), largest, is_skewed)


@pytest.mark.parametrize("bounds", [BOUNDS[0], BOUNDS[4]], ids=repr)
def test_every_filter_decides_some_statistic_of_the_restatement(bounds, rng):
    # Only the largest statistic is compared, so a filter that never wins is untested.
    case, winners = Case(rng, bounds, *TABLES["incidents"]), set()
    for s, reference in case.references.items():
        rows = zip(
            case.X[:, s], scored(reference, case.X[:, s], case.phases), strict=True
        )
        for x, (_, statistic, _) in rows:
            for sign in SIGNS:
                if reference.score(x, 0, sign)[1] == statistic > 0:
                    shares = reference.shares(x, 0, sign)
                    winners.add(max(shares, key=shares.get))
    assert winners == {"value", "sudden", "step", "short", "long"}


def test_the_limits_are_where_the_restatement_would_alarm(case):
    # The threshold stays just ahead of the statistic, so that nothing is ever held.
    thresholds = case.fitted(threshold=np.inf).decision_function(case.X) + 1
    explained = case.fitted(threshold=thresholds.item).explain(case.X)

    def statistic(reference, x, phase, sign, total):
        evidence, by_filter = reference.score(x, phase, sign)
        return max(total + evidence, by_filter)

    for s, reference in case.references.items():
        limits = explained.loc[explained.stream == s, ["upper", "lower"]].to_numpy()
        limits, phases = limits.tolist(), case.phases.tolist()
        margin = 1e-4 if reference.is_positive else 1e-6
        for i, (*_, sums) in enumerate(scored(reference, case.X[:, s], case.phases)):
            for sign, limit, total in zip(SIGNS, limits[i], sums, strict=True):
                row = phases[i], sign, total
                if limit == -np.inf and reference.is_positive:
                    assert statistic(reference, 0, *row) < thresholds[i]
                    continue
                step = sign * margin * max(abs(limit), 1)
                assert statistic(reference, limit - step, *row) < thresholds[i]
                assert statistic(reference, limit + step, *row) >= thresholds[i]


@pytest.mark.parametrize("bounds", BOUNDS[3:], ids=repr)
def test_what_is_learned_around_marked_values_equals_the_restatement(case):
    detector = case.fitted(threshold=np.inf)
    marked = case.rng.random(case.X.shape) < 0.03
    rows = {
        s: scored(reference, case.X[:, s], case.phases, marked[:, s])
        for s, reference in case.references.items()
    }
    for chunk in np.array_split(np.arange(len(case.X)), 12):
        laws = detector.laws_
        latest = detector.partial_fit(case.X[chunk], marked[chunk]).latest_
        for s, reference in case.references.items():
            for i in chunk:
                mean, statistic, _ = next(rows[s])
                if i == chunk[0]:
                    assert_same_laws(laws[laws.stream == s], reference)
            shown = latest.expected[s], latest.evidence[s]
            assert_close(shown, (mean, statistic), reference.is_positive)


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
