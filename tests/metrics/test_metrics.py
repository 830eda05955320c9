"""The metrics, on tables small enough to work out on paper."""

import numpy as np
import pandas as pd
import pytest

from skqcd import RobustCUSUM, metrics

#    row 0  1  2  3  4  5  6  7  8  9
A = [0, 0, 1, 1, 1, 1, 0, 0, 0, 0]
B = [0, 0, 0, 0, 1, 1, 0, 0, 1, 1]
Y = pd.DataFrame({"a": A, "b": B})  # changes in rows 2-3, 4-5 and 8-9


def table(*alarms):
    return pd.DataFrame(alarms, columns=["ilocs", "streams"])


def test_each_metric():
    alarms = table((0, ("a",)), (3, ("a",)), (4, ("b",)), (5, ("b",)))
    assert metrics.detection_delay(Y, alarms) == (1 + 0 + 2) / 3
    assert metrics.false_alarm_rate(Y, alarms) == 1 / 4
    assert metrics.event_precision(Y, alarms) == 2 / 3
    assert metrics.event_recall(Y, alarms) == 2 / 3
    assert metrics.stream_accuracy(Y, alarms) == 2 / 3
    assert metrics.detection_score(Y, alarms) == (1 + 0.5 + 1) / (1 + 3 + 1)


def test_naming_a_quiet_stream_is_wrong():
    assert metrics.stream_accuracy(Y[:4], table((2, ("a", "b")))) == 0
    assert metrics.stream_accuracy(Y[:4].values, table((2, ("x",))), ["x", "y"]) == 1


@pytest.mark.parametrize(
    ("metric", "no_alarms", "nothing_at_all"),
    [
        (metrics.detection_delay, 2, 0),
        (metrics.false_alarm_rate, 0, 0),
        (metrics.event_precision, 1, 1),
        (metrics.event_recall, 0, 1),
        (metrics.stream_accuracy, 0, 1),
        (metrics.detection_score, 1 / 4, 1),
    ],
)
def test_the_empty_table_and_the_fold_with_no_change(metric, no_alarms, nothing_at_all):
    assert metric(Y, table()) == no_alarms
    assert metric(0 * Y, table()) == nothing_at_all


def test_neither_never_nor_always_alarming_wins(rng):
    y = np.repeat([0, 1, 0], [500, 100, 100])
    x = rng.normal(2 * y)
    always, right, never = (
        RobustCUSUM(threshold=one, after_alarm="restart").fit(x[:200]).score(x, y)
        for one in (1e-9, 8, np.inf)
    )
    assert right > max(always, never)


def test_mistaken_arguments():
    with pytest.raises(TypeError, match="y_true comes first"):
        metrics.event_recall(table(), A)
    with pytest.raises(ValueError, match="y_true has 10 rows"):
        metrics.event_recall(A, table((10, (0,))))
