"""What to expect of a fitted detector, before it is deployed.

`backtest` measures it on rows that you give. The other figures assume independent rows
from the detector's family, and count the rows from a statistic of zero up to and
including the alarm. They are for the usual exposure and the covariates' means, and for
rolling bounds as if these learned no more.
"""

from skqcd.planning._backtest import backtest
from skqcd.planning._estimates import (
    Estimate,
    expected_delay,
    information_number,
    run_length,
)

__all__ = ["Estimate", "backtest", "expected_delay", "information_number", "run_length"]
