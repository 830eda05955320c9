"""Limits hold for streams that join, and during the warm-up."""

import numpy as np
import pandas as pd
import pytest

from skqcd import MultiStreamCUSUM, RobustCUSUM, RollingBounds

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")


def crowd(n_streams):
    return pd.DataFrame(np.zeros((1, n_streams))).add_prefix("new")


@pytest.mark.parametrize("start", ["fit", "partial_fit"])
def test_too_many_laws_for_streams_that_join(start, rng):
    detector = RobustCUSUM(bounds=RollingBounds(), period=1000, warmup=3000)
    getattr(detector, start)(pd.DataFrame({"a": rng.normal(size=2000)}))
    with pytest.raises(ValueError, match="50,002,000, above the limit"):
        detector.partial_fit(crowd(25_000))
    assert detector.streams_.tolist() == ["a"]


@pytest.mark.parametrize("start", ["fit", "partial_fit"])
def test_too_many_starts_for_streams_that_join(start, rng):
    detector = MultiStreamCUSUM(bounds=RollingBounds(), max_starts=100_000)
    getattr(detector, start)(pd.DataFrame(rng.normal(size=(50, 2))).add_prefix("s"))
    with pytest.raises(ValueError, match=r"max_starts.*above the limit"):
        detector.partial_fit(crowd(2000))


@pytest.mark.parametrize(("size", "n_taken"), [(10, 0), (1, 2)])
def test_a_span_is_refused_once_the_rows_show_their_pace(size, n_taken, rng):
    X = pd.DataFrame(rng.normal(size=(20, 2)), pd.date_range("2025", None, 20, "s"))
    detector = RobustCUSUM(period="1Y")
    for row in range(n_taken):
        detector.partial_fit(X[row : row + 1])
    with pytest.raises(ValueError, match="above the limit"):
        detector.partial_fit(X[n_taken : n_taken + size])
    detector.set_params(period="10s").partial_fit(X[n_taken:])
    assert detector.last_time_ == X.index[-1]
