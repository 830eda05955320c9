"""Watch an error rate while the traffic changes.

Simulated: 2% of requests fail, and the traffic swings tenfold each day. On 18 March
a sale triples it, which is no fault. In the night of 20 March the error rate triples
for six hours, with fewer errors than on any ordinary afternoon.
"""

import numpy as np
import pandas as pd

from skqcd import RobustCUSUM
from skqcd.plots import DetectionDisplay

rng = np.random.default_rng(0)
times = pd.date_range("2025-03-03", "2025-03-21 23:30", freq="30min")
hours = times.hour + times.minute / 60
traffic = pd.Series(2200 - 1800 * np.cos(2 * np.pi * (hours - 3) / 24), times)
traffic["2025-03-18 09:00":"2025-03-18 18:00"] *= 3
rate = pd.Series(0.02, times)
rate["2025-03-20 00:00":"2025-03-20 05:30"] *= 3

X = pd.DataFrame({"requests": rng.poisson(traffic)}, times)
X["errors"] = rng.binomial(X.requests, rate)
baseline, new = X[:"2025-03-16"], X["2025-03-17":]

detector = RobustCUSUM("binomial", exposure="requests", direction="up").fit(baseline)
print(detector.episodes(new).to_string(float_format="%.1f"))

DetectionDisplay.from_estimator(detector, new).figure_.savefig("error_rate.png")
