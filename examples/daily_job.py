"""A job to run every day: load the monitor, feed it the new rows, report, save.

Usage: python examples/daily_job.py COUNTS.csv FOLDER

COUNTS.csv has a column "date" and a column of counts for each stream, and grows.
Its first 56 days are the baseline. The job may be killed at any moment and rerun:
no row is lost or counted twice. It reports before it saves, so an alarm may be
printed twice but is never missed. Run one at a time.
"""

import sys
from pathlib import Path

import pandas as pd

import skqcd


def main(source: Path, folder: Path) -> None:
    state = folder / "monitor.skqcd"
    if state.exists():
        detector = skqcd.load(state)
        seen = detector.last_time_
    else:
        detector = skqcd.MultiStreamCUSUM("poisson", period=7, warmup=56)
        seen = pd.Timestamp.min

    rows = pd.read_csv(source, parse_dates=["date"])
    new = rows[rows.date > seen]
    if new.empty:
        print("No new rows.")
        return
    for alarm in detector.update_predict(new).itertuples():
        streams = ", ".join(alarm.streams)
        print(
            f"{alarm.time:%F}: {streams} {alarm.direction} since {alarm.onset_time:%F}"
        )
    print(f"Up to {detector.last_time_:%F}:", detector.status_.value_counts().to_dict())
    sys.stdout.flush()

    folder.mkdir(parents=True, exist_ok=True)
    skqcd.save(detector, state)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
