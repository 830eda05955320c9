"""Outbreak surveillance: weekly Salmonella Newport cases in 16 German states.

Usage: python examples/outbreak.py salmNewport.csv

The counts are from the Robert Koch Institute, by way of the R package surveillance.
"""

import sys

import pandas as pd

from skqcd import MultiStreamCUSUM
from skqcd.plots import EvidenceDisplay

cases = pd.read_csv(sys.argv[1]).drop(columns="t")
baseline, new = cases[:156], cases[156:]

detector = MultiStreamCUSUM("poisson", direction="up", identify_after=2).fit(baseline)
print(detector.predict(new)[["time", "onset_time", "streams"]].to_string())

EvidenceDisplay.from_estimator(detector, new).figure_.savefig("outbreak.png")
