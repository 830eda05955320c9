"""The picture of a backtest shows its table."""

import pandas as pd
import pytest

from skqcd import RobustCUSUM
from skqcd.planning import backtest
from skqcd.plots import BacktestDisplay


@pytest.mark.parametrize(
    ("amount", "values", "labels"),
    [("size", [3, -1], ["-1", "+3"]), ("factor", [2, 0.9], ["×0.9", "×2"])],
)
def test_each_cell_is_the_share_found(amount, values, labels, rng):
    x = rng.normal(10, size=600)
    detector = RobustCUSUM().fit(x[:300])
    options = {f"{amount}s": values, "lengths": [2, 20], "starts": 8}
    name = r"$\cost$ in $"
    display = BacktestDisplay.from_estimator(detector, x[300:], name=name, **options)
    display.figure_.canvas.draw()  # It would fail on the name, if that were mathtext.

    trials, ax = backtest(detector, x[300:], **options), display.ax_
    assert [one.get_text() for one in ax.get_xticklabels()] == labels
    assert ax.get_title("left").startswith(name)
    assert len(ax.texts) == 4
    for text in ax.texts:
        column, row = text.get_position()
        is_in = trials[amount] == sorted(values)[column]
        share = trials.found[is_in & (trials.length == [2, 20][row])].mean()
        assert text.get_text() == f"{share:.0%}"
        assert ax.images[0].get_array()[row, column] == share


def test_a_fleet_adds_up_its_groups_alarms():
    trials = pd.DataFrame({"site": list("aabb"), "stream": "x", "size": [1, 2, 1, 2]})
    trials = trials.assign(length=7, found=True, untouched_alarms=2, allowed_alarms=0.5)
    title = BacktestDisplay(trials).plot().ax_.get_title("left")
    assert title.endswith("4 alarms on the untouched rows; arl allows 1.0")


def test_it_asks_for_a_table():
    with pytest.raises(ValueError, match="from_estimator"):
        BacktestDisplay(RobustCUSUM())
