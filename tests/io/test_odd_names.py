"""Column names that pandas makes by itself survive saving."""

import pickle

import numpy as np
import pandas as pd
import pytest

from skqcd import RobustCUSUM, load, save


@pytest.mark.parametrize(
    "names",
    [
        pd.interval_range(0, 2),
        pd.CategoricalIndex(pd.cut([0.5, 70], [0, 18, np.inf], right=False)),
        pd.interval_range(pd.Timestamp("2024"), periods=2),
        pd.Index(["a", np.nan]),
        pd.Index([1.5, np.nan]),
        pd.Index(["a", None], dtype="string"),
        pd.DatetimeIndex(["2024", None]),
        pd.MultiIndex.from_tuples([("a", 1.5), ("a", np.nan)]),
    ],
)
def test_the_names_still_match_their_columns(names, rng, tmp_path):
    X = pd.DataFrame(rng.normal(size=(110, 2)), columns=names)
    X.iloc[-1, 1] = 99
    detector = RobustCUSUM(arl=1e6).fit(X[:100])
    save(detector, tmp_path / "monitor")
    for one in (load(tmp_path / "monitor"), pickle.loads(pickle.dumps(detector))):
        save(one.partial_fit(X.iloc[100:, ::-1]), tmp_path / "again")
        [streams] = load(tmp_path / "again").alarms_.streams
        assert repr(streams) == repr((names.tolist()[1],)).replace("<NA>", "nan")
