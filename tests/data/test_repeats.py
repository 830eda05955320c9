"""Many rows for each timestamp are refused, and a few are skipped with the cure."""

import numpy as np
import pandas as pd
import pytest
from ways_in import CONTAINERS, WRAPPERS

from skqcd import KnownBounds, RobustCUSUM
from skqcd.exceptions import DataWarning

DAYS = pd.date_range("2025", periods=20)


def stated():
    return RobustCUSUM(bounds=KnownBounds(0, 1))


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(("per_day", "lost"), [(2, "50%"), (25, "96%")])
def test_a_log_is_refused_with_the_loss_and_the_cures(
    wrapper, container, per_day, lost, rng
):
    log = pd.DataFrame({"a": rng.normal(size=20 * per_day)}, DAYS.repeat(per_day))
    log, good = map(CONTAINERS[container], (log, log[::per_day].shift(-20, "D")))
    fitted = WRAPPERS[wrapper](stated()).fit(good)
    for method in (fitted.predict, fitted.update_predict, fitted.fit):
        with pytest.raises(
            ValueError, match=f"{lost}.*drop the dates.*exposure.*fleet"
        ):
            method(log)


def test_a_log_of_rare_errors_is_a_log_though_most_rows_are_alike():
    errors = pd.Series(np.arange(1000) % 77 == 76, DAYS.repeat(50))
    with pytest.raises(ValueError, match="98%"):
        RobustCUSUM("bernoulli").fit(errors)


def test_a_delivery_sent_twice_is_only_skipped(rng):
    x = pd.Series(rng.normal(size=20), DAYS)
    with pytest.warns(DataWarning, match="20 of 40 that repeat"):
        assert stated().partial_fit(pd.concat([x, x])).last_time_ == DAYS[-1]


def test_a_refused_log_changes_nothing(rng):
    detector = stated().partial_fit(pd.Series(0.0, DAYS[:5]))
    with pytest.raises(ValueError, match="would be lost"):
        detector.partial_fit(pd.Series(rng.normal(9, size=60), DAYS[5:].repeat(4)))
    assert (detector.last_time_, len(detector.alarms_)) == (DAYS[4], 0)
