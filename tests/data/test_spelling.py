"""When two labels are the same, and that every name follows that rule."""

import datetime
from decimal import Decimal
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from skqcd import MultiStreamCUSUM, RobustCUSUM, WindowBounds
from skqcd._data.spelling import label_key, match_labels

BIG = 2**60
SPELLINGS = [
    [101, 101.0, "101", "101.0", " 101", np.uint8(101), Decimal("101.00")],
    [0.1, np.float32(0.1), float(np.float32(0.1)), "0.1", Decimal("0.10")],
    [True, np.True_, "true", "True", "TRUE"],
    [1, "1"],
    [7],
    ["007"],
    ["1.10"],
    [1.1, "1.1"],
    [BIG, float(BIG)],
    [BIG + 1, str(BIG + 1), np.uint64(BIG + 1), Decimal(BIG + 1)],
    [None, np.nan, pd.NA, pd.NaT, np.float32("nan"), Decimal("NaN")],
    [("a", 7, None), ("a", "7", np.nan)],
    [datetime.date(2025, 1, 1)],
]


def test_labels_share_a_key_if_and_only_if_they_spell_one_value():
    labels = [(k, one) for k, same in enumerate(SPELLINGS) for one in same]
    for (j, a), (k, b) in combinations(labels, 2):
        assert len({label_key(a), label_key(b)}) == len({j, k}), (a, b)


@pytest.mark.parametrize(
    ("given", "known", "expected"),
    [
        ([7, 1.1, 1, float(BIG)], ["007", "1.10", True, BIG + 1], [0, 1, 2, 3]),
        (["007", "1.10", BIG + 2, str(BIG)], ["7", "1.1", BIG + 1], [-1] * 4),
        ([7, float(BIG)], ["007", "07", BIG + 1, BIG + 2], [-1, -1]),
        ([7, "7", 1, True], ["7", 7, True, 1], [1, 0, 3, 2]),
        ([7], ["007", "7"], [1]),
        (["007", "7", 7], [7], [-1, 0, 0]),
        (["007", "07"], [7], [-1, -1]),
        ([("a", 7), None], [np.nan, ("a", "007")], [1, 0]),
    ],
)
def test_the_closest_match_is_taken_unless_there_are_two(given, known, expected):
    assert match_labels(given, known) == expected


def test_two_columns_never_become_one():
    assert match_labels(["7", 7, "8", 8.0], [7, "8.0"], one_each=True)[:2] == [-1, 0]
    assert match_labels(["8", 8.0], ["8.0"], one_each=True) == [-1, -1]


def test_columns_are_found_under_another_spelling(rng):
    X = pd.DataFrame(rng.normal([0, 10, 20, 30], size=(80, 4)))
    X.columns = [0.5, "007", False, BIG + 1]
    detector = RobustCUSUM().fit(X)
    other = X.set_axis(["0.5", 7, "false", str(BIG + 1)], axis=1).iloc[:, ::-1]
    assert np.array_equal(
        detector.decision_function(other), detector.decision_function(X)
    )


def test_parameters_marks_and_mutes_name_columns_in_any_spelling(rng):
    X = pd.DataFrame(rng.poisson(20, (120, 5)), columns=["11", "12", "13", "14", "15"])
    X["15"] %= 2
    y = (np.arange(120) < 30) * 1

    def fitted(name):
        detector = MultiStreamCUSUM(
            {name(11): "poisson", name(15): "categorical"},
            bounds=WindowBounds(min_shift={name(12): 2}),
            direction={name(12): "up", name(15): "down"},
            exposure={name(11): name(13)},
            covariates=[name(14)],
            subsets=[[name(11), name(12)], ["15=0", "15=1", "15=other"]],
        )
        return detector.fit(X, {name(12): y}).mute(name(11))

    expected, found = fitted(str), fitted(int)
    pd.testing.assert_frame_equal(found.laws_, expected.laws_)
    assert found.status_[found.status_ == "muted"].index.tolist() == ["11"]


def test_a_table_of_marks_names_columns_in_any_spelling(rng):
    X = pd.DataFrame(rng.normal(size=(100, 2)), columns=[11, 12])
    y = pd.DataFrame({12: np.arange(100) < 40, 11: False})
    expected = RobustCUSUM().fit(X, y).laws_
    pd.testing.assert_frame_equal(
        RobustCUSUM().fit(X, y.rename(columns=str)).laws_, expected
    )
