"""One wrong date strands no monitor, wherever it comes."""

import numpy as np
import pandas as pd
import pytest
from sktime.transformations.difference import Differencer

from skqcd import KnownBounds, RobustCUSUM, SigmaBounds
from skqcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")

AXES = {
    "naive": pd.date_range("2025", periods=9000),
    "zoned": pd.date_range("2025", periods=9000, freq="h", tz="Asia/Tokyo"),
    "periods": pd.period_range("2025", periods=9000, freq="W"),
    "elapsed": pd.timedelta_range(0, periods=9000, freq="D"),
}


def rising(times):
    rows = np.arange(100)
    return pd.Series(np.sin(2.4 * rows) + 30 * (rows >= 90), times[:100], name="a")


@pytest.mark.parametrize("axis", AXES)
def test_a_job_goes_on_after_a_wrong_first_date(axis):
    x = rising(AXES[axis])
    detector = RobustCUSUM(bounds=SigmaBounds()).fit(x.iloc[:60])
    detector.partial_fit(pd.Series(0.0, AXES[axis][-1:], name="a"))
    assert detector.last_time_ == x.index[59]
    detector.partial_fit(x[x.index > detector.last_time_])
    assert detector.alarms_.time.tolist() == [x.index[90]]


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("wrong", [0, 1, 2])
@pytest.mark.parametrize("bounds", [KnownBounds(1, 5), SigmaBounds()])
def test_a_wrong_date_before_there_is_a_schedule(axis, wrong, bounds):
    x, detector = rising(AXES[axis]), RobustCUSUM(bounds=bounds, warmup=40)
    detector.partial_fit(x.iloc[:wrong])
    detector.partial_fit(pd.Series(0.0, AXES[axis][-1:], name="a"))
    with pytest.warns(DataWarning, match="wrongly dated"):
        detector.partial_fit(x.iloc[wrong : wrong + 1])
    assert detector.update_predict(x.iloc[wrong + 1 :]).time.tolist() == [x.index[90]]


@pytest.mark.parametrize("wrong", [60, 70])
@pytest.mark.parametrize("comes_again", [False, True])
def test_a_differencer_goes_on_after_a_wrong_date(wrong, comes_again):
    total = rising(AXES["naive"]).cumsum().to_frame()
    pipeline = (Differencer() * RobustCUSUM(bounds=SigmaBounds())).fit(total[:60])
    stray = total[wrong : wrong + 1].set_axis(AXES["naive"][-1:])
    pipeline.update(total[60:wrong]).update(stray)
    for row in range(wrong + 1, 93):
        chunk = total[row : row + 1]
        pipeline.update(pd.concat([chunk, stray]) if comes_again else chunk)
    assert pipeline.estimator_.detector_.alarms_.time.tolist() == [total.index[90]]


def test_a_differencer_takes_later_rows_in_another_zone():
    total = rising(AXES["zoned"]).cumsum().to_frame()
    pipeline = (Differencer() * RobustCUSUM(bounds=SigmaBounds())).fit(total[:60])
    pipeline.update(total[60:90])
    assert pipeline.update_predict(total[90:].tz_convert("UTC")).ilocs.tolist() == [0]
    with pytest.raises(ValueError, match="without a time zone"):
        pipeline.update(total[90:].tz_localize(None))
