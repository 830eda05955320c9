"""Leave a monitor running on a service metric whose normal level moves.

Usage: python examples/service_metric.py rds_cpu_utilization_cc0c53.csv

The CPU load of a database server, every five minutes, from the Numenta Anomaly
Benchmark. Get the file from:
https://github.com/numenta/NAB/blob/master/data/realAWSCloudwatch/rds_cpu_utilization_cc0c53.csv
"""

import sys

import pandas as pd

from skqcd import RobustCUSUM, RollingBounds
from skqcd.plots import DetectionDisplay

if len(sys.argv) != 2:
    sys.exit(__doc__)

load = pd.read_csv(sys.argv[1], index_col="timestamp", parse_dates=True)
load.columns = ["CPU load, %"]
baseline, new = load[:576], load[576:]  # two days, and twelve

detector = RobustCUSUM(bounds=RollingBounds()).fit(baseline)
shown = ["direction", "time", "end_time", "observed", "expected", "outcome"]
print(detector.episodes(new)[shown].to_string(float_format="%.1f"))

DetectionDisplay.from_estimator(detector, new).figure_.savefig("service_metric.png")
