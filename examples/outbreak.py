"""Outbreak surveillance: weekly Salmonella Newport cases in 16 German states.

Usage: python examples/outbreak.py salmNewport.csv

The counts are from the Robert Koch Institute, by way of the R package surveillance.
To get the file, install that package and run: Rscript examples/export_surveillance.R
"""

import sys

import pandas as pd

from skqcd import MultiStreamCUSUM
from skqcd.plots import EvidenceDisplay

if len(sys.argv) != 2:
    sys.exit(__doc__)

cases = pd.read_csv(sys.argv[1]).drop(columns="t")
baseline, new = cases[:156], cases[156:]

detector = MultiStreamCUSUM("poisson", direction="up", identify_after=2).fit(baseline)
for week in range(len(new)):
    for alarm in detector.update_predict(new[week : week + 1]).itertuples():
        print(f"{alarm.time:%F}: since {alarm.onset_time:%F} in", *alarm.streams)
print("Named two weeks after the last alarm:", *detector.alarms_.streams.iloc[-1])

EvidenceDisplay.from_estimator(detector, new).figure_.savefig("outbreak.png")
