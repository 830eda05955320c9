"""A season that only the residuals show is reported, with no period to advise."""

import numpy as np
import pytest

from skqcd import RobustCUSUM
from skqcd.exceptions import BaselineWarning


def test_fit_reports_a_season_for_which_it_finds_no_period():
    rng = np.random.default_rng(6)
    x = 1.0 + (rng.random(301) < 0.05)
    x[rng.random(301) < 0.05] = np.nan
    with pytest.warns(BaselineWarning, match="the seasons in use do not follow"):
        RobustCUSUM("poisson", period=6).fit(x)
