"""``fit`` warns of a baseline that cannot support the promise, and of no other."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from skqcd import RobustCUSUM, SigmaBounds
from skqcd.exceptions import BaselineWarning

ROWS = np.arange(300)


@pytest.mark.parametrize(
    ("family", "spoil", "problem", "cure"),
    [
        (
            "gaussian",
            lambda x: np.where(ROWS < 8, x, np.nan),
            "too short",
            "100 or more",
        ),
        ("gaussian", lambda x: x * np.nan, "no values", "not watched"),
        ("gaussian", lambda x: x - 4 + ROWS / 50, "trend", "differences"),
        ("gaussian", lambda x: x + 5 * (ROWS >= 150), "change inside", "near row 150"),
        ("gaussian", lambda x: x + 20 * (abs(ROWS - 90) < 6), "change inside", "burst"),
        (
            "gaussian",
            lambda x: x + 8 * (ROWS % 7 > 4),
            "season left out",
            "every 7 rows",
        ),
        ("gaussian", lambda x: 1.0 * (x > 6), "wrong family", "bernoulli"),
        ("poisson", lambda x: x * 6, "wrong family", "negative_binomial"),
        ("poisson", lambda x: x + 0.5, "wrong family", "fractions"),
    ],
)
def test_each_problem_is_named_with_its_stream_and_cure(
    family, spoil, problem, cure, rng
):
    X = pd.DataFrame(rng.poisson(4, (300, 2)), columns=["good", "bad"])
    X["bad"] = spoil(X.bad)
    with pytest.warns(BaselineWarning, match=f"{problem}, in 'bad'.*{cure}") as caught:
        report = RobustCUSUM(family).fit(X).baseline_report_
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert report[report.serious][["stream", "problem"]].values.tolist() == [
        ["bad", problem]
    ]


def message_of(problem, X, y=None, **options):
    with warnings.catch_warnings(action="ignore", category=BaselineWarning):
        report = RobustCUSUM(**options).fit(X, y).baseline_report_
    return report.message[report.problem == problem].item()


@pytest.mark.parametrize("bounds", [None, SigmaBounds()], ids=repr)
@pytest.mark.parametrize("n_marked", [0, 70])
@pytest.mark.parametrize("step", [163, 187, 204])
def test_a_step_is_placed_at_its_row_whatever_was_marked(step, n_marked, bounds, rng):
    x = rng.uniform(size=300) + 2 * (step <= ROWS)
    y = n_marked > ROWS if n_marked else None
    assert f"near row {step} " in message_of("change inside", x, y, bounds=bounds)


@pytest.mark.parametrize(
    ("index", "date"),
    [
        (pd.date_range("2021-01-01", periods=300), "2021-07-07"),
        (pd.period_range("2000-01", periods=300, freq="M"), "2015-08-01"),
        (
            pd.date_range("2021-01-01", periods=300, freq="h", tz="Asia/Tokyo"),
            "2021-01-08 19:00",
        ),
    ],
)
def test_dated_rows_are_named_by_their_local_date(index, date, rng):
    x = pd.Series(rng.uniform(size=300), index)
    assert f"near {date} " in message_of("change inside", x + 2 * (ROWS >= 187))
    spiked = (x + 50 * (ROWS == 187))[::-1]
    assert f"sets aside the row dated {date}," in message_of("set aside", spiked)


def test_holidays_do_not_move_a_steps_date(rng):
    x = pd.Series(rng.uniform(size=300), pd.date_range("2021-01-01", periods=300))
    x["2021-06-10":] += 2
    assert "near 2021-06-10 " in message_of("change inside", x, holidays="US")


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("gaussian", lambda r, size: r.normal(size=size)),
        ("gaussian", lambda r, size: r.uniform(size=size)),
        (
            "gaussian",
            lambda r, size: signal.lfilter([1], [1, -0.7], r.normal(size=size), 0),
        ),
        (
            "gaussian",
            lambda r, size: r.normal(0.5 * np.sin(ROWS / 15)[:, None], size=size),
        ),
        ("poisson", lambda r, size: r.poisson(0.1, size)),
        ("negative_binomial", lambda r, size: r.negative_binomial(2, 0.1, size)),
        ("bernoulli", lambda r, size: r.random(size) < 0.1),
        ("gamma", lambda r, size: r.gamma(2, size=size)),
    ],
)
def test_ordinary_data_passes_in_silence(family, draw, rng):
    assert (
        not RobustCUSUM(family)
        .fit(draw(rng, (300, 200)))
        .baseline_report_.serious.any()
    )


def test_heavy_tails_in_many_streams_ask_for_clip(rng):
    X = rng.standard_t(3, (200, 200))
    with pytest.warns(BaselineWarning, match="heavy tails.*clip"):
        RobustCUSUM().fit(X)
    assert (
        "heavy tails" not in RobustCUSUM(clip=3).fit(X).baseline_report_.problem.values
    )
