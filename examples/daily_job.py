"""A job to run every day: a long table in; what opened and what closed, out.

Usage: python examples/daily_job.py COUNTS.csv FOLDER

COUNTS.csv has the columns date, site, code and count, and grows. Each site warms up on
its first 56 days, and the newest day waits for late rows. The job may be killed at any
moment and rerun. It reports before it saves, so a line may be printed twice but is
never lost. Run one at a time.
"""

import sys
from pathlib import Path

import pandas as pd

import skqcd

EPISODE = ["site", "stream", "direction", "time"]


def new_fleet() -> skqcd.Fleet:
    detector = skqcd.MultiStreamCUSUM(
        "poisson", bounds=skqcd.RollingBounds(), period=7, warmup=56, settle=1
    )
    return skqcd.Fleet(
        detector, by="site", time="date", stream="code", value="count", absent=0
    )


def outcomes(episodes: pd.DataFrame) -> dict[tuple, str]:
    keys = episodes[EPISODE].itertuples(index=False, name=None)
    return dict(zip(keys, episodes.outcome, strict=True))


def report(episodes: pd.DataFrame, before: dict[tuple, str]) -> None:
    for key, one in zip(outcomes(episodes), episodes.itertuples(), strict=True):
        name = f"{one.site} #{one.incident} {one.stream} {one.direction}"
        if key not in before:
            print(
                f"OPENED {name} on {one.time:%F}: {one.observed:.1f} a day since "
                f"{one.onset_time:%F}, expected {one.expected:.1f}"
            )
        if one.outcome != before.get(key, "open"):
            print(f"CLOSED {name} on {one.closed_time:%F}: {one.outcome}")


def main(source: Path, folder: Path) -> None:
    state, rows = folder / "fleet.skqcd", pd.read_csv(source, parse_dates=["date"])
    fleet, before = new_fleet(), {}
    if state.exists():
        fleet = skqcd.load(state)
        before = outcomes(fleet.episodes_)
        if fleet.last_time_ is not None:
            rows = rows[rows.date > fleet.last_time_]
    if rows.empty:
        print("No new rows.")
        return

    report(fleet.partial_fit(rows).episodes_, before)
    print(f"Up to {fleet.last_time_}:", fleet.status_.status.value_counts().to_dict())
    sys.stdout.flush()

    folder.mkdir(parents=True, exist_ok=True)
    skqcd.save(fleet, state)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
