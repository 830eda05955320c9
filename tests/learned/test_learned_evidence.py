"""The kernels of learned bounds, against a plain restatement and against scipy."""

import naive
import naive_learned
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from streams import CHANGED, FAMILIES, FURTHER, NORMAL, draw

from skqcd import MultiStreamCUSUM, RobustCUSUM, RollingBounds, WindowBounds
from skqcd._expected.normal import at_laws, curve_of
from skqcd._expected.rows import Rows
from skqcd._kernels import sizes
from skqcd.families import FAMILIES as CLASSES

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")
BASELINE = 140


@st.composite
def cases(choose, families):
    """Options, and a stream with brief and lasting changes and a few gaps."""
    rng = np.random.default_rng(choose(st.integers(0, 2**32 - 1)))
    family, period = rng.choice(families).item(), rng.choice([None, 7])
    stretches = zip(
        rng.choice([3, 40, 90], 6),
        rng.choice([NORMAL, CHANGED, FURTHER], 6),
        strict=True,
    )
    x = draw(rng, family, (BASELINE + 70, NORMAL), *stretches, period=period)
    x[rng.random(len(x)) < 0.01] = np.nan
    direction = rng.choice(["both", "both", "up", "down"]).item()
    return {"family": family, "period": period, "direction": direction}, x


@pytest.mark.parametrize(
    ("bounds", "restated"),
    [
        (WindowBounds(), naive_learned.Window),
        (RollingBounds(60), naive_learned.Rolling),
        (RollingBounds(min_shift=0.5), naive_learned.Rolling),
    ],
    ids=["window", "short memory", "small shift"],
)
@given(case=cases(FAMILIES[:4]))
def test_the_kernel_equals_the_restatement(bounds, restated, case):
    options, x = case
    detector = RobustCUSUM(bounds=bounds, arl=200, **options).fit(x[:BASELINE])
    weigher, x = detector._run.monitor.weigher.fork(), x[BASELINE:]
    phases = np.arange(len(x)) % (options["period"] or 1)
    reference = restated(weigher.plan, weigher.known)
    expected = np.array([*map(reference.weigh, x, phases)]).reshape(len(x), -1)
    found = weigher.evidence(Rows(x[:, None], phases))
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=2e-3)

    sums = np.zeros(expected.shape[1])
    for evidence, statistic in zip(
        expected, detector.decision_function(x), strict=True
    ):
        sums = np.maximum(sums + evidence, 0)
        assert statistic == pytest.approx(sums.max(), rel=1e-3, abs=2e-3)
        if statistic >= detector.threshold_:
            break


@pytest.mark.parametrize("kind", [RobustCUSUM, MultiStreamCUSUM])
@given(case=cases(FAMILIES), share=st.floats(0.01, 1))
def test_later_rows_never_change_an_earlier_statistic(kind, case, share):
    options, x = case
    X = np.column_stack([x, np.roll(x, -20)])
    detector = kind(bounds=RollingBounds(60), **options).fit(X[:BASELINE])
    X = X[BASELINE:]
    cut = 1 + int(share * len(X))
    whole, part = detector.decision_function(X), detector.decision_function(X[:cut])
    assert np.isfinite(whole).all()
    assert np.array_equal(whole[:cut], part)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_line_is_the_log_likelihood_ratio(name, sign):
    family, scale = CLASSES[name](), np.array([0.4])
    mean, x = (0.4, np.arange(2.0)) if name == "bernoulli" else (6, np.arange(1.0, 30))
    _, sd, r, q = at_laws(family, np.array([mean], float), scale, 1.0)
    slope, pivot = sizes.line(curve_of(family), sign * r, sign * q, 0.1, 0.6)
    before, after = (
        naive.LOG_DENSITY[name](x, mean + sign * sd * length, scale)
        for length in (0.1, 0.6)
    )
    u = sign * ((x**2 if family.squared else x) - mean) / sd
    assert slope * (u - pivot) == pytest.approx(after - before, rel=1e-3, abs=1e-4)
