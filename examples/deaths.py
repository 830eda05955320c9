"""Excess mortality: weekly deaths in Denmark by age, in a population that grows old.

Usage: python examples/deaths.py momo.csv momo_population.csv

The data is from EuroMOMO and Statens Serum Institut, by way of the R package
surveillance. To get the files, install that package and run:
Rscript examples/export_surveillance.R
"""

import sys

import pandas as pd

from skqcd import RobustCUSUM
from skqcd.plots import DetectionDisplay

if len(sys.argv) != 3:
    sys.exit(__doc__)

deaths = pd.read_csv(sys.argv[1], index_col="date", parse_dates=True).drop(columns="t")
people = pd.read_csv(sys.argv[2], index_col="date", parse_dates=True)
X = deaths.join(people.add_prefix("people_"))
baseline, new = X[:"1998"], X["1999":]

# One winter of the baseline is far from normal, and fit says so. Mark it.
is_excess = baseline.index.to_series().between("1995-11-01", "1996-01-31")

exposure = {age: f"people_{age}" for age in deaths}
detector = RobustCUSUM(
    "negative_binomial", exposure=exposure, period="1Y", direction="up"
)
detector.fit(baseline, is_excess)
print(detector.episodes(new).to_string(float_format="%.0f"))

display = DetectionDisplay.from_estimator(
    detector, new, streams=["age_0_1", "age_85_inf"]
)
display.figure_.savefig("deaths.png")
