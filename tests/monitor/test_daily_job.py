"""The daily job, killed at random moments and rerun, loses no episode.

Set SKQCD_KILLS=200 for the full trial.
"""

import multiprocessing
import os
import runpy
import sys
import time

import numpy as np
import pandas as pd
import pytest

import skqcd

KILLS = int(os.environ.get("SKQCD_KILLS", 8))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="Each run is a fork of the test.")
@pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_killed_and_rerun(root, tmp_path, rng, capsys):
    n_days, main = (
        140 + 10 * KILLS,
        runpy.run_path(root / "examples/daily_job.py")["main"],
    )
    days = pd.date_range("2024", periods=n_days)
    is_raised = np.arange(n_days)[:, None] % [70, 80, 95, 110] >= [66, 75, 90, 104]
    index = pd.MultiIndex.from_product(
        [days, ["p", "q"], ["a", "b"]], names=["date", "site", "code"]
    )
    counts = pd.DataFrame({"count": rng.poisson(8 + 40 * is_raised).ravel()}, index)
    source, folder, printed = (tmp_path / one for one in ("in.csv", "state", "out.txt"))

    def run():
        with printed.open("a") as sys.stdout:
            main(source, folder)

    def job(n_rows, kill_after=None):
        counts[: 4 * n_rows].to_csv(source)
        process = multiprocessing.get_context("fork").Process(target=run)
        start = time.perf_counter()
        process.start()
        process.join(kill_after)
        process.kill()
        process.join()
        return time.perf_counter() - start

    counts.to_csv(source)
    main(source, tmp_path / "unbroken")
    unbroken = skqcd.load(tmp_path / "unbroken/fleet.skqcd").episodes_
    wanted = capsys.readouterr().out.splitlines()
    assert (unbroken.outcome == "recovered").sum() >= 4

    job(60)
    duration = job(70)
    for kill in range(KILLS):
        job(80 + 10 * kill, kill_after=rng.uniform(0, 1.2 * duration))
    job(n_days)

    def events(lines):
        return {one.split(":")[0] for one in lines if one[:6] in ("OPENED", "CLOSED")}

    assert events(printed.read_text().splitlines()) == events(wanted)
    assert len(events(wanted)) == len(unbroken) + unbroken.closed_time.count()
    resumed = skqcd.load(folder / "fleet.skqcd").episodes_
    pd.testing.assert_frame_equal(resumed, unbroken, check_exact=True)
