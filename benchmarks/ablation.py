"""What the share of incidents found loses without each mechanism of learned bounds.

Each is taken out of a copy of the package, which is then compiled and measured.

Usage: python benchmarks/ablation.py DATA_FOLDER [MECHANISM ...]
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from report import table

import skqcd

# By mechanism: a file among the kernels, some text in it, and what takes its place.
WITHOUT = {
    "Nothing": ("constants", "", ""),
    "The stretch by `arl`": ("constants", "TAIL_INDEX = 3", "TAIL_INDEX = 1e9"),
    "The sudden and step filters": (
        "limits",
        "limit if stream.watched[side]",
        "limit if stream.watched[side] and not 0 < which < N_JUMPS",
    ),
    "The runs": (
        "limits",
        "limit if stream.watched[side]",
        "limit if stream.watched[side] and which < N_JUMPS",
    ),
    "Peaks below the third": ("constants", "N_PEAKS = 16", "N_PEAKS = 3"),
    "The margin for wandering": ("limits", "max(by_spread, by_peak)", "0.0"),
    "The lower cap for bursts": ("limits", "max(bursts, 1.0) ** 2", "1.0"),
    "The restart on a return": ("constants", "RETURN = 0.25", "RETURN = 0.0"),
    "Longer holds when restless": ("constants", "6, 4, 48", "6, 0, 48"),
    "Light tails": ("constants", "HEAVY_PEAK = 1.04", "HEAVY_PEAK = 0.0"),
    "The trend": ("constants", "CLEAR_TREND = 3.0", "CLEAR_TREND = 1e300"),
    "The CUSUM's lag": ("constants", "DELAY = 4", "DELAY = 1"),
    "Setting excursions aside": ("filters", "is_tolerated | is_away", "is_tolerated"),
}
MEASURE = """
import pathlib, sys
from incidents import BOUNDS, found, read_sources, sweep
sources = read_sources(pathlib.Path(sys.argv[1])).values()
for bounds in BOUNDS:
    print(f"{sum(found(sweep(cases, bounds)) for cases in sources) / len(sources):.1f}")
"""


def measure(data: Path, file: str, old: str, new: str) -> list[str]:
    with tempfile.TemporaryDirectory() as site:
        copy = shutil.copytree(skqcd.__path__[0], Path(site, "skqcd"))
        path = copy / "bounds" / "_learned" / f"{file}.py"
        if old not in (source := path.read_text()):
            raise SystemExit(f"{path.name} no longer has {old!r}.")
        path.write_text(source.replace(old, new))
        paths = os.pathsep.join([site, str(Path(__file__).resolve().parent)])
        command = [sys.executable, "-c", MEASURE, str(data.resolve())]
        env = os.environ | {"PYTHONPATH": paths}
        return subprocess.check_output(command, cwd=site, env=env, text=True).split()


if __name__ == "__main__":
    folder, *names = sys.argv[1:]
    rows = ([name, *measure(Path(folder), *WITHOUT[name])] for name in names or WITHOUT)
    table("Found", ["Without", "`WindowBounds`", "`RollingBounds`"], rows)
