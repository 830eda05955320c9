"""What a grid search with the backtest's scorer chooses, given no labels.

Usage: python benchmarks/search.py DATA_FOLDER
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from incidents import BOUNDS
from planted import ARLS, History, found_by_change, read, tally
from report import table
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skqcd import RobustCUSUM
from skqcd.metrics import SCORERS

SEEDS = range(100, 140)
PERIODS, THRESHOLDS = [None, 7, 10, 24], [3, 4, 5, 6, 7, 8, 12]
ARL, N_SEARCHED, N_LATER = 500, 6000, 200_000
FAMILIES = ["gaussian", "poisson", "negative_binomial", "gamma"]


def simulate(seed: int) -> tuple[np.ndarray, str, int | None]:
    """Gaussian values or counts, with a season of 1 to 3 sd or with none."""
    rng = np.random.default_rng(seed)
    period, n_rows = PERIODS[seed % len(PERIODS)], N_SEARCHED + N_LATER
    season = rng.normal(size=period or 1)
    season = (season - season.mean()) / (season.std() or 1) * rng.uniform(1, 3)
    season = np.resize(season, n_rows)
    if seed // len(PERIODS) % 2:
        return rng.poisson(100 * np.exp(season / 10)), "poisson", period
    return rng.normal(season), "gaussian", period


def search_simulated(seed: int) -> tuple[bool, bool, bool]:
    """Whether there is a season, whether the period is right, and the promise kept."""
    x, family, period = simulate(seed)
    search = GridSearchCV(
        RobustCUSUM(family, arl=ARL),
        {"period": PERIODS, "threshold": THRESHOLDS},
        scoring=SCORERS["backtest"],
        cv=TimeSeriesSplit(2),
    ).fit(x[:N_SEARCHED])
    is_kept = len(search.predict(x[N_SEARCHED:])) <= N_LATER / ARL
    return period is not None, search.best_params_["period"] == period, is_kept


def later_rows(history: History, settings: dict[str, Any]) -> list[float]:
    """The score after the baseline, and the percentage found there at equal noise."""
    X, n = history.X, history.n_baseline
    detector = RobustCUSUM(period="7D", **settings).fit(X[:n])
    tallies = np.array([tally(history, settings | {"arl": arl}) for arl in ARLS])
    return [SCORERS["backtest"](detector, X[n:]), np.mean(found_by_change(tallies))]


def search_real(history: History) -> tuple[dict[str, Any], list[float], list[float]]:
    """Choose on half of the rows after the baseline, and judge on the later half."""
    n, half = history.n_baseline, (history.n_baseline + len(history.X)) // 2
    search = GridSearchCV(
        RobustCUSUM(period="7D"),
        {"family": FAMILIES, "bounds": BOUNDS},
        scoring=SCORERS["backtest"],
        cv=[(np.arange(n), np.arange(n, half))],
        refit=False,
    )
    chosen = search.fit(history.X[:half]).best_params_
    later = history._replace(n_baseline=half)
    return chosen, later_rows(later, chosen), later_rows(later, {})


def main(data: Path) -> None:
    warnings.simplefilter("ignore")
    is_seasonal, is_right, is_kept = np.transpose([search_simulated(s) for s in SEEDS])
    kinds = {"With a season": is_seasonal, "With none": ~is_seasonal}
    rows = [
        [name, among.sum()]
        + [one[among].sum() for one in (is_right, is_kept, is_right & is_kept)]
        for name, among in kinds.items()
    ]
    header = ["Streams", "Number", "True period", "Promise kept", "Both"]
    table("Simulated streams", header, rows)

    names = sorted(path.stem for path in (data / "calendar").glob("*.csv"))
    results = map(search_real, read(data / "calendar"))
    rows = (
        [name, chosen["family"], f"`{type(chosen['bounds']).__name__}`"]
        + [f"{one:.3g}" for pair in zip(own, default, strict=True) for one in pair]
        for name, (chosen, own, default) in zip(names, results, strict=True)
    )
    header = ["Series", "Family", "Bounds", "Score", "Default's", "Found", "Default's"]
    table("Real series, on later rows", header, rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
