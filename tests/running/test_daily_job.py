"""The daily job, killed at random moments and rerun, loses and doubles nothing.

Set SKQCD_KILLS=200 for the full trial.
"""

import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import skqcd

KILLS = int(os.environ.get("SKQCD_KILLS", 8))
# Imports take far longer than the job, so the clock starts once they are done.
LAUNCH = """
import pathlib, runpy, sys, time
main = runpy.run_path(sys.argv[1])["main"]
import skqcd
skqcd.MultiStreamCUSUM(bounds=skqcd.KnownBounds(0, 1)).fit_predict([[9.0, 9.0]])
print("ready", flush=True)
start = time.perf_counter()
main(*map(pathlib.Path, sys.argv[2:]))
print("took", time.perf_counter() - start, flush=True)
time.sleep(60)
"""


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
def test_killed_and_rerun(root, tmp_path, rng):
    n_days = 100 + 5 * KILLS
    means = np.where(np.arange(n_days)[:, None] % [60, 75, 90] >= [57, 70, 85], 30, 8)
    counts = pd.DataFrame(rng.poisson(means), columns=["a", "b", "c"])
    counts["date"] = pd.date_range("2024", periods=n_days)
    source, folder = tmp_path / "counts.csv", tmp_path / "state"

    def job(n_rows, kill_after=None):
        counts[:n_rows].to_csv(source, index=False)
        command = [sys.executable, "-c", LAUNCH, root / "examples/daily_job.py"]
        with subprocess.Popen(
            [*command, source, folder], stdout=subprocess.PIPE
        ) as process:
            assert process.stdout.readline().strip() == b"ready"
            if kill_after is None:
                seconds = next(
                    float(one[4:]) for one in process.stdout if one[:4] == b"took"
                )
            else:
                time.sleep(seconds := kill_after)
            process.kill()
        return seconds

    job(60)
    duration = job(70)
    for kill in range(KILLS):
        job(100 + 5 * kill, kill_after=rng.uniform(0, 1.2 * duration))
    job(n_days)

    unbroken = skqcd.MultiStreamCUSUM("poisson", period=7, warmup=56).fit_predict(
        counts
    )
    assert len(unbroken) >= 3
    resumed = skqcd.load(folder / "monitor.skqcd").alarms_
    pd.testing.assert_frame_equal(resumed, unbroken, check_dtype=False)
