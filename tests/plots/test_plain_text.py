"""Every Display draws the user's labels as they are."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.text import Text

from skqcd import RobustCUSUM, plots

# As mathtext it is an error, and a legend would leave it out.
NAME = r"_$\x$"


def tradeoff(detector, X, name=NAME, ax=None):
    y = np.arange(len(X)) >= 20
    options = {"thresholds": [4], "name": name, "ax": ax}
    return plots.TradeoffDisplay.from_estimator(detector, X, y, **options)


@pytest.fixture
def fitted(rng):
    X = pd.DataFrame({NAME: rng.normal(size=140)}).rename_axis(NAME)
    X[120:] += 6
    return RobustCUSUM().fit(X[:100]), X[100:]


@pytest.mark.parametrize("kind", plots.__all__)
def test_labels_are_plain_text(kind, fitted):
    (detector, X), make = fitted, getattr(plots, kind).from_estimator
    if kind == "TradeoffDisplay":
        display = tradeoff(detector, X)
    elif kind == "TimelineDisplay":
        display = make(detector.partial_fit(X))
    elif kind == "BacktestDisplay":
        display = make(detector, X[:20], name=NAME, sizes=[3], lengths=[2], starts=2)
    else:
        display = make(detector, X)
    display.figure_.draw_without_rendering()
    texts = [one for one in display.figure_.findobj(Text) if NAME in one.get_text()]
    assert texts
    assert not any(one.get_parse_math() for one in texts)


def test_a_shared_legend_keeps_earlier_curves_and_the_users_own(fitted):
    ax = plt.figure().subplots()
    tradeoff(*fitted, ax=ax)
    ax.axhline(1, label=r"$\alpha$")
    ax.axhline(2)
    tradeoff(*fitted, name="$5 or $6", ax=ax)
    found = [(one.get_text(), one.get_parse_math()) for one in ax.get_legend().texts]
    assert found == [(NAME, False), (r"$\alpha$", True), ("$5 or $6", False)]
