"""One to three of 35 aircraft arrive, and their signals are buried in noise."""

import numpy as np
import pandas as pd
from common import arguments, draw_statistic, finish, own_cusums, panels, report, spread
from matplotlib import pyplot as plt

from skqcd import KnownBounds, MultiStreamCUSUM

ONSET, N_FLIGHTS = 10, 35

options = arguments(__doc__, "distances in km: a column t, then one for each flight")
rng = np.random.default_rng(0)
all_distances = pd.read_csv(options.path, index_col="t").to_numpy()
detector = MultiStreamCUSUM(bounds=KnownBounds(0, 0.5), arl=10, after_alarm="stop")
detector.set_params(max_affected=3, identify_after=10)

delays, right = [], {"argmax": [], "evidence": []}
for _ in range(options.draws):
    distances = rng.choice(all_distances, N_FLIGHTS, replace=False, axis=1)
    signals = np.pad(10 / distances, ((ONSET, 0), (0, 0)))
    arriving = rng.choice(N_FLIGHTS, rng.integers(1, 4), replace=False)
    X = rng.normal(size=signals.shape)
    X[:, arriving] += signals[:, arriving]
    for rule, outcomes in right.items():
        alarm = detector.set_params(identify=rule).fit_predict(X).iloc[0]
        outcomes.append(set(alarm.streams) == set(arriving))
    delays.append(alarm.ilocs - ONSET + 1)

report("Flights: delay in seconds", "not stated", spread(delays))
report(
    "Flights: right set by argmax", "in its one draw", f"{np.mean(right['argmax']):.0%}"
)
report("Flights: right set by evidence", "", f"{np.mean(right['evidence']):.0%}")

axes = panels(2, 3).ravel()
for ax, values, title in [
    (axes[0], distances, "distance in km"),
    (axes[1], signals, "signal: 10 / distance"),
    (axes[2], signals + rng.normal(size=signals.shape), "all signals, with noise"),
    (axes[3], X, f"as monitored: {sorted(arriving.tolist())} arrive"),
]:
    ax.plot(values, linewidth=0.5)
    ax.set(title=title, xlabel="second")
draw_statistic(axes[4], detector, X[:40])
finish(axes[4], "pooled statistic", detector.threshold_, ONSET)
axes[5].bar(range(N_FLIGHTS), own_cusums(detector, X[: alarm.ilocs + 11]))
axes[5].set(title="10 s after the alarm", xlabel="flight", ylabel="own CUSUM")
plt.savefig("paper_flights.png")
