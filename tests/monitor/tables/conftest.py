import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def table():
    """A model's inputs and errors, with no change in them."""
    rng, n = np.random.default_rng(0), 1600
    X = pd.DataFrame(
        {
            "income": rng.normal(50, 9, n),
            "visits": rng.negative_binomial(4, 0.5, n),
            "job": rng.choice(["cook", "nurse", "none"], n, p=[0.5, 0.3, 0.2]),
            "error": rng.random(n) < 0.2,
        }
    )
    X.loc[[3, 500], "job"] = ["diver", "pilot"]
    return X


@pytest.fixture
def drifted(table):
    """From row 1200 a fifth have a new job, and from 1400 half have no income."""
    rng, row = np.random.default_rng(1), np.arange(len(table))
    return table.assign(
        job=table.job.mask((row >= 1200) & (rng.random(len(row)) < 0.2), "coder"),
        income=table.income.mask((row >= 1400) & (rng.random(len(row)) < 0.5)),
    )
