"""A fault on a pump test rig with eight sensors, read once a second.

Usage: python examples/sensor_fault.py 6.csv

The data is from the Skoltech Anomaly Benchmark (Katser and Kozitsin, 2020). Its files
have been renumbered between versions, so get this one from:
https://github.com/waico/SKAB/blob/96bb1831f5f3395a8f958e13f9f145cf14de2e52/data/other/6.csv
"""

import sys

import pandas as pd

from skqcd import RobustCUSUM
from skqcd.plots import DetectionDisplay, TimelineDisplay

if len(sys.argv) != 2:
    sys.exit(__doc__)

# SKAB separates its columns with semicolons. With sep=None, commas work too.
log = pd.read_csv(
    sys.argv[1], sep=None, engine="python", index_col="datetime", parse_dates=True
)
print("The authors mark the fault from", log.anomaly.idxmax())
sensors = log.drop(columns=["anomaly", "changepoint"])

# The temperatures drift as the rig warms up, and fit says so. Their differences
# are steady.
slow = ["Temperature", "Thermocouple"]
sensors[slow] = sensors[slow].diff()
baseline, new = sensors[:400], sensors[400:]

# Ask for one false alarm a day at most, and none from a single bad reading.
detector = RobustCUSUM(arl=86_400, clip=5).fit(baseline)
print(detector.predict(new)[["time", "onset_time", "streams", "direction"]].to_string())

DetectionDisplay.from_estimator(detector, new).figure_.savefig("sensor_fault.png")

# A live monitor keeps its episodes, and can draw them with no data at hand.
detector.partial_fit(new)
TimelineDisplay.from_estimator(detector).figure_.savefig("sensor_timeline.png")
