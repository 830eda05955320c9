"""Find the one of six sensors that disagrees, though it stays in its usual range."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from skqcd import MultiStreamCUSUM
from skqcd.plots import DetectionDisplay

rng = np.random.default_rng(0)
load = lfilter([3], [1, -0.9], rng.normal(size=1200))
readings = 60 + np.outer(load, rng.uniform(0.8, 1.2, 6)) + rng.normal(0, 0.3, (1200, 6))
X = pd.DataFrame(readings, columns=list("abcdef"))
X.loc[1100:, "c"] += 3

detector = MultiStreamCUSUM(peers=True).fit(X[:1000])
print(detector.predict(X[1000:])[["time", "streams", "direction"]])
display = DetectionDisplay.from_estimator(detector, X[1000:], streams=["c", "(all)"])
display.figure_.savefig("sensors.png")
